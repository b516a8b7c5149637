package engine

import (
	"fmt"
	"os"
	"sync"
	"time"

	"picket/server/internal/command"
	"picket/server/internal/report"
)

// residentMemory is the process's resident size or, where the system does not tell, its peak.
func residentMemory() int64 {
	if text, err := os.ReadFile("/proc/self/statm"); err == nil {
		var size, pages int64
		if _, err := fmt.Sscan(string(text), &size, &pages); err == nil {
			return pages * int64(os.Getpagesize())
		}
	}
	return processUsage().Maxrss
}

// systemMemory is 0 where the system does not tell.
var systemMemory = sync.OnceValue(func() (bytes int64) {
	text, _ := os.ReadFile("/proc/meminfo")
	_, _ = fmt.Sscanf(string(text), "MemTotal: %d kB", &bytes)
	return bytes << 10
})

// recentResidentMemory is at most as old as Redis's figure, since asking the system costs more than the rest of INFO.
func (e *Engine) recentResidentMemory() int64 {
	const maxAge = 100 * time.Millisecond
	st := &e.stats
	if st.Resident == 0 || e.clock.now-st.ResidentAt > maxAge {
		st.Resident, st.ResidentAt = residentMemory(), e.clock.now
	}
	return st.Resident
}

// usedMemory is INFO's used_memory.
func (e *Engine) usedMemory() int64 { return e.boundedMemory() + e.transitMemory() }

// transitMemory is what waits for replicas and the AOF.
func (e *Engine) transitMemory() int64 { return e.links.Memory() + int64(e.disk.Buffered()) }

func (e *Engine) infoMemory(t *report.Builder) {
	used, resident, dataset := e.usedMemory(), e.recentResidentMemory(), e.datasetMemory()
	e.stats.PeakMemory = max(e.stats.PeakMemory, used)
	t.Size("used_memory", used)
	t.Size("used_memory_rss", resident)
	t.Size("used_memory_peak", e.stats.PeakMemory)
	t.Percent("used_memory_peak_perc", used, e.stats.PeakMemory)
	t.Number("used_memory_overhead", used-dataset)
	t.Number("used_memory_startup", sessionBase)
	t.Number("used_memory_dataset", dataset)
	t.Percent("used_memory_dataset_perc", dataset, used)
	if total := systemMemory(); total > 0 {
		t.Size("total_system_memory", total)
	}
	slack := int64(e.keys.Slack())
	t.Number("allocator_allocated", used)
	t.Number("allocator_active", used+slack)
	t.Number("allocator_resident", max(resident-e.residentAtStart, used+slack))
	t.Decimal("allocator_frag_ratio", float64(used+slack)/float64(used), 2)
	t.Number("allocator_frag_bytes", slack)
	e.scripts.Report(t)
	t.Size("maxmemory", e.cfg.Maxmemory)
	t.Text("maxmemory_policy", string(e.cfg.MaxmemoryPolicy))
	replication, logged := int64(e.journal.Backlog().Len())+e.links.Memory(), int64(e.disk.Buffered())
	needed := e.residentAtStart + used + int64(e.journal.Backlog().Len())
	t.Decimal("mem_fragmentation_ratio", float64(resident)/float64(needed), 2)
	t.Number("mem_fragmentation_bytes", resident-needed)
	t.Number("mem_not_counted_for_evict", e.transitMemory())
	t.Count("mem_replication_backlog", e.journal.Backlog().Len())
	t.Number("mem_total_replication_buffers", replication)
	t.Number("mem_clients_slaves", e.links.Memory())
	t.Count("mem_clients_normal", e.sessions.memory)
	t.Number("mem_aof_buffer", logged)
	t.Text("mem_allocator", "slab")
	t.Never("mem_cluster_links", "active_defrag_running", "lazyfree_pending_objects", "lazyfreed_objects")
}

func (e *Engine) datasetMemory() int64 {
	n := e.keys.Memory()
	for db := range e.keys.Databases() {
		n -= e.keys.DB(db).IndexMemory()
	}
	return int64(max(n, 0))
}

func (e *Engine) memoryStats(c *command.Call) {
	w, used, dataset, keys := c.Out, e.usedMemory(), e.datasetMemory(), int64(e.keys.Len())
	w.Map(10)
	w.IntField("peak.allocated", max(e.stats.PeakMemory, used))
	w.IntField("total.allocated", used)
	w.IntField("replication.backlog", int64(e.journal.Backlog().Len()))
	w.IntField("clients.slaves", e.links.Memory())
	w.IntField("clients.normal", int64(e.sessions.memory))
	w.IntField("overhead.total", used-dataset)
	w.IntField("keys.count", keys)
	w.IntField("keys.bytes-per-key", int64(e.keys.Memory())/max(keys, 1))
	w.IntField("dataset.bytes", dataset)
	w.IntField("allocator-fragmentation.bytes", int64(e.keys.Slack()))
}

func (e *Engine) memoryReport(c *command.Call) {
	c.Out.Verbatim("txt", fmt.Sprintf("Keys, values and indexes: %s\nFree space in their pages: %s\nClients: %s\nReplicas and backlog: %s\nResident: %s\n",
		report.Bytes(int64(e.keys.Memory())), report.Bytes(int64(e.keys.Slack())), report.Bytes(int64(e.sessions.memory)),
		report.Bytes(e.links.Memory()+int64(e.journal.Backlog().Len())), report.Bytes(residentMemory())))
}
