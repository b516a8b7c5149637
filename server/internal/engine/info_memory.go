package engine

import (
	"fmt"
	"os"
	"sync"
	"time"

	"picket/server/internal/command"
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
	if st.resident == 0 || e.clock.now-st.residentAt > maxAge {
		st.resident, st.residentAt = residentMemory(), e.clock.now
	}
	return st.resident
}

// usedMemory is INFO's used_memory.
func (e *Engine) usedMemory() int64 { return e.boundedMemory() + e.transitMemory() }

func (e *Engine) scriptMemory() int { return e.scripts.cache.Bytes() + e.scripts.libraries.Bytes() }

// transitMemory is what waits for replicas and the AOF.
func (e *Engine) transitMemory() int64 { return e.replicaMemory() + int64(e.disk.aof.buffered) }

func (e *Engine) infoMemory(t *infoText) {
	used, resident, dataset := e.usedMemory(), e.recentResidentMemory(), e.datasetMemory()
	e.stats.peakMemory = max(e.stats.peakMemory, used)
	t.size("used_memory", used)
	t.size("used_memory_rss", resident)
	t.size("used_memory_peak", e.stats.peakMemory)
	t.percent("used_memory_peak_perc", used, e.stats.peakMemory)
	t.number("used_memory_overhead", used-dataset)
	t.number("used_memory_startup", sessionBase)
	t.number("used_memory_dataset", dataset)
	t.percent("used_memory_dataset_perc", dataset, used)
	if total := systemMemory(); total > 0 {
		t.size("total_system_memory", total)
	}
	slack := int64(e.keys.Slack())
	t.number("allocator_allocated", used)
	t.number("allocator_active", used+slack)
	t.number("allocator_resident", max(resident-e.residentAtStart, used+slack))
	t.decimal("allocator_frag_ratio", float64(used+slack)/float64(used), 2)
	t.number("allocator_frag_bytes", slack)
	e.infoScripts(t)
	t.size("used_memory_lua", int64(e.scripts.cache.Bytes()))
	t.count("used_memory_vm_eval", e.scripts.cache.Bytes())
	t.count("used_memory_vm_functions", e.scripts.libraries.Bytes())
	t.size("used_memory_vm_total", int64(e.scriptMemory()))
	t.count("used_memory_functions", e.scripts.libraries.Bytes())
	t.size("used_memory_scripts", int64(e.scriptMemory()))
	t.size("maxmemory", e.cfg.Maxmemory)
	t.text("maxmemory_policy", string(e.cfg.MaxmemoryPolicy))
	replication, logged := int64(e.journal.Backlog().Len())+e.replicaMemory(), int64(e.disk.aof.buffered)
	needed := e.residentAtStart + used + int64(e.journal.Backlog().Len())
	t.decimal("mem_fragmentation_ratio", float64(resident)/float64(needed), 2)
	t.number("mem_fragmentation_bytes", resident-needed)
	t.number("mem_not_counted_for_evict", e.transitMemory())
	t.count("mem_replication_backlog", e.journal.Backlog().Len())
	t.number("mem_total_replication_buffers", replication)
	t.number("mem_clients_slaves", e.replicaMemory())
	t.count("mem_clients_normal", e.sessions.memory)
	t.number("mem_aof_buffer", logged)
	t.text("mem_allocator", "slab")
	t.never("mem_cluster_links", "active_defrag_running", "lazyfree_pending_objects", "lazyfreed_objects")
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
	intField(w, "peak.allocated", max(e.stats.peakMemory, used))
	intField(w, "total.allocated", used)
	intField(w, "replication.backlog", int64(e.journal.Backlog().Len()))
	intField(w, "clients.slaves", e.replicaMemory())
	intField(w, "clients.normal", int64(e.sessions.memory))
	intField(w, "overhead.total", used-dataset)
	intField(w, "keys.count", keys)
	intField(w, "keys.bytes-per-key", int64(e.keys.Memory())/max(keys, 1))
	intField(w, "dataset.bytes", dataset)
	intField(w, "allocator-fragmentation.bytes", int64(e.keys.Slack()))
}

func (e *Engine) memoryReport(c *command.Call) {
	c.Out.Verbatim("txt", fmt.Sprintf("Keys, values and indexes: %s\nFree space in their pages: %s\nClients: %s\nReplicas and backlog: %s\nResident: %s\n",
		humanBytes(int64(e.keys.Memory())), humanBytes(int64(e.keys.Slack())), humanBytes(int64(e.sessions.memory)),
		humanBytes(e.replicaMemory()+int64(e.journal.Backlog().Len())), humanBytes(residentMemory())))
}

func (e *Engine) replicaMemory() (n int64) {
	for _, r := range e.repl.Replicas() {
		n += int64(downlinkOf(r).s.memory())
	}
	return n + e.syncMemory()
}
