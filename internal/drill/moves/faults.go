package moves

import (
	"syscall"
	"time"

	"picket/internal/procgroup"
	"picket/internal/shard"
)

// pastHold outlasts the time for which a source holds its slots.
const pastHold = shard.HoldLimit * 5 / 4

// Fault is a harm that can strike at any step.
type Fault struct {
	Name, Summary string
	strike        func(*play)
	// deposes are the primaries whose failover ends it. Without any, it lasts for a fixed time.
	deposes []party
	lasts   time.Duration
}

// Faults returns those that a cluster withstands, which is one more if its nodes are durable.
func Faults(durable bool) []Fault {
	kill := func(p *play) { procgroup.KillAll(p.deposed()...) }
	cut := func(p *play) { p.cluster.Isolate(p.deposed()[0]) }
	faults := []Fault{
		{"kill-source", "the source's primary gets SIGKILL", kill, []party{source}, 0},
		{"kill-target", "the target's does", kill, []party{target}, 0},
		{"kill-both", "both do", kill, []party{source, target}, 0},
		{"cut-source", "the source's primary is cut off from all but the clients", cut, []party{source}, 0},
		{"cut-target", "the target's is", cut, []party{target}, 0},
		{"cut-between", "the two shards are cut off from each other", func(p *play) {
			p.cluster.Partition(endpoints(p.source.Nodes()), endpoints(p.target.Nodes()))
		}, nil, pastHold},
		{"kill-sentinels", "every sentinel gets SIGKILL", func(p *play) { procgroup.KillAll(p.cluster.Sentinels()...) }, nil, pastHold},
		{"cut-sentinels", "they are cut off from the nodes", func(p *play) { p.cluster.Isolate(endpoints(p.cluster.Sentinels())...) }, nil, pastHold},
		{"kill-command", "picket cluster move gets SIGKILL", func(p *play) { p.first().Kill() }, nil, 0},
		{"freeze-command", "it gets SIGSTOP, and goes on beside the second run", func(p *play) { p.first().Signal(syscall.SIGSTOP) }, nil, 0},
	}
	if durable {
		faults = append(faults, Fault{"kill-all", "every node and sentinel gets SIGKILL; only with --appendonly", func(p *play) { procgroup.KillAll(p.cluster.Processes()...) }, nil, 0})
	}
	return faults
}

func endpoints(processes []*procgroup.Process) (all []procgroup.Endpoint) {
	for _, p := range processes {
		all = append(all, p)
	}
	return all
}
