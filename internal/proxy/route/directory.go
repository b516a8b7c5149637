package route

import (
	"cmp"
	"fmt"
	"hash/fnv"
	"maps"
	"slices"
	"strconv"
	"sync"
	"sync/atomic"

	"picket/internal/slots"
)

// Shard is a group that requests can be sent to. A Directory has one for each name.
type Shard struct {
	Name    string
	primary atomic.Pointer[string]
}

// Primary returns its address, or "" until a sentinel has named one.
func (s *Shard) Primary() string { return *s.primary.Load() }

// SetPrimary reports whether the address is news.
func (s *Shard) SetPrimary(addr string) bool { return *s.primary.Swap(&addr) != addr }

// layout says where requests go. It is never changed once it is shared.
type layout struct {
	// shards are in the order of their names.
	shards []*Shard
	// home gets the requests that have no key, and those for slots without an owner.
	home *Shard
	// owners are indexes into shards.
	owners [slots.Count]uint16
	// incomplete means that some slots may be with a shard that is not among them.
	incomplete bool
	// stamp stands for the shards and the sentinels' table. It is the same in every proxy that has heard those.
	stamp uint8
}

func (l *layout) owner(slot slots.Slot) *Shard { return l.shards[l.owners[slot]] }

// Directory is what a proxy knows of the cluster that its group is in. All routers share it.
type Directory struct {
	named *Shard
	// hurry asks for news from the sentinels.
	hurry   func()
	current atomic.Pointer[layout]
	// servers has the shard that last ran a request for each slot, or nil if one was turned away since.
	servers [slots.Count]atomic.Pointer[Shard]
	count   atomic.Int32

	mu        sync.Mutex
	cluster   slots.ID
	table     slots.Table
	described map[slots.ID]slots.Shard
	byName    map[string]*Shard
	// byAddress has each way in which MOVED may spell a node.
	byAddress map[string]*Shard
}

// NewDirectory returns one in which the group has every slot.
func NewDirectory(group string, hurry func()) *Directory {
	d := &Directory{hurry: hurry, byName: map[string]*Shard{}}
	d.named = d.shard(group)
	d.current.Store(&layout{shards: []*Shard{d.named}, home: d.named})
	return d
}

// Named returns the group that the proxy was started for. Its primary is the caller's to set.
func (d *Directory) Named() *Shard { return d.named }

// Home returns the shard that requests without keys go to. It is the named group, until that is down or leaves the cluster.
func (d *Directory) Home() *Shard { return d.current.Load().home }

// Shards returns how many the cluster has, or 0 if sentinels have told of none.
func (d *Directory) Shards() int { return int(d.count.Load()) }

func (d *Directory) shard(name string) *Shard {
	if d.byName[name] == nil {
		d.byName[name] = &Shard{Name: name}
		d.byName[name].primary.Store(new(""))
	}
	return d.byName[name]
}

// Doubt is for sentinels that may not be asked about clusters. Until one tells of any, the group cannot be taken for the only shard.
func (d *Directory) Doubt(doubt bool) {
	d.mu.Lock()
	defer d.mu.Unlock()
	if d.Shards() == 0 && d.current.Load().incomplete != doubt {
		d.current.Store(&layout{shards: []*Shard{d.named}, home: d.named, incomplete: doubt})
	}
}

// Hear merges what one sentinel knows. It reports whether that changes where any request goes.
func (d *Directory) Hear(h *slots.Handout) (changed bool) {
	d.mu.Lock()
	defer d.mu.Unlock()
	if h.Cluster == "" || len(h.Table) == 0 {
		return false
	}
	if h.Cluster != d.cluster {
		d.cluster, d.table, d.described = h.Cluster, nil, map[slots.ID]slots.Shard{}
	}
	for _, s := range h.Shards {
		if old := d.described[s.ID]; !old.Left && (s.Left || s.Group != old.Group || s.Epoch >= old.Epoch) {
			d.described[s.ID] = s
		}
	}
	before := d.table
	d.table = d.table.Merge(h.Table)
	members := slices.DeleteFunc(slices.Collect(maps.Values(d.described)), func(s slots.Shard) bool { return s.Left })
	if len(members) == 0 {
		return false
	}
	slices.SortFunc(members, func(a, b slots.Shard) int { return cmp.Or(cmp.Compare(a.Name, b.Name), cmp.Compare(a.ID, b.ID)) })
	members = slices.CompactFunc(members, func(a, b slots.Shard) bool { return a.Name == b.Name })
	changed = d.noteAddresses(members)
	old, next := d.current.Load(), d.lay(members)
	// While the table is the same, the old layout is the better one: it has what MOVED has said.
	if next.home != old.home || next.incomplete != old.incomplete || !slices.Equal(next.shards, old.shards) || !slices.Equal(before, d.table) {
		d.current.Store(next)
		changed = true
	}
	d.count.Store(int32(len(members)))
	return changed
}

func (d *Directory) noteAddresses(members []slots.Shard) (changed bool) {
	d.byAddress = map[string]*Shard{}
	for _, member := range members {
		shard := d.shard(member.Name)
		if addr := member.Primary.Addr; shard != d.named && addr.Host != "" && shard.SetPrimary(addr.String()) {
			changed = true
		}
		for _, node := range append([]slots.Node{member.Primary}, member.Replicas...) {
			for _, host := range []string{node.Addr.Host, node.IP, node.Hostname} {
				for _, port := range []int{node.Addr.Port, node.Port, node.TLSPort} {
					if host != "" && port != 0 {
						d.byAddress[host+":"+strconv.Itoa(port)] = shard // as in Redis, an IPv6 address has no brackets
					}
				}
			}
		}
	}
	return changed
}

func (d *Directory) lay(members []slots.Shard) *layout {
	l, stamp := &layout{}, fnv.New32a()
	var up []*Shard
	indexes := map[slots.ID]uint16{}
	for i, member := range members {
		if l.shards = append(l.shards, d.shard(member.Name)); !member.Primary.Down {
			up = append(up, l.shards[i])
		}
		indexes[member.ID] = uint16(i)
		fmt.Fprint(stamp, member.ID)
	}
	if len(up) == 0 {
		up = l.shards
	}
	if l.home = d.Home(); !slices.Contains(up, l.home) {
		l.home = up[0]
	}
	home := uint16(slices.Index(l.shards, l.home))
	for slot := range l.owners {
		l.owners[slot] = home
	}
	for _, run := range d.table {
		if index, known := indexes[run.Owner]; known {
			for slot := run.First; slot <= run.Last; slot++ {
				l.owners[slot] = index
			}
		} else {
			l.incomplete = true
		}
		fmt.Fprint(stamp, run.First, run.Last, run.Owner, run.Version)
	}
	l.stamp = uint8(stamp.Sum32() >> 16)
	return l
}

// follow takes the word of a MOVED, which may be ahead of the sentinels'.
func (d *Directory) follow(slot slots.Slot, address string) {
	d.mu.Lock()
	defer d.mu.Unlock()
	old := d.current.Load()
	if index := slices.Index(old.shards, d.byAddress[address]); index >= 0 && old.owners[slot] != uint16(index) {
		next := *old
		next.owners[slot] = uint16(index)
		d.current.Store(&next)
	}
}
