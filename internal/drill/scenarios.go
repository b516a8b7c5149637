package drill

import (
	"context"
	"fmt"
	"strings"

	"picket/internal/procgroup"
)

// Scenario is a fault and its repair.
type Scenario struct {
	Name    string
	Summary string
	// Shape, if set, adjusts the group before it starts.
	Shape func(*procgroup.Options)
	// Play begins on a settled group. It leaves every process that should count running and reachable.
	Play func(*Stage)
}

// Scenarios returns those of `picket drill`.
func Scenarios() []Scenario {
	return []Scenario{
		{"kill", "The primary is killed, and restarted after the failover", nil, playKill},
		{"freeze", "The primary is frozen, and resumed after the failover", nil, playFreeze},
		{"partition", "The primary is cut off with one sentinel and one client", Cuttable, playPartition},
		{"reject-in", "A firewall resets what the group sends to the primary", Cuttable, rejecting(true, false, "what the group sends to")},
		{"reject-out", "A firewall resets what the primary sends to the group", Cuttable, rejecting(false, true, "what the group gets from")},
		{"reject-both", "A firewall resets both", Cuttable, rejecting(true, true, "all between the group and")},
		{"switchover", "SENTINEL FAILOVER moves a healthy primary", nil, playSwitchover},
		{"empty-restart", "The primary restarts at once, without its data", nil, playEmptyRestart},
		{"stale-replica", "The preferred replica is cut off, then the primary is killed", preferFirstReplica, playStaleReplica},
		{"host-loss", "The primary and one sentinel are killed together", nil, playHostLoss},
		{"sentinel-loss", "Every sentinel is down for a while; writes must go on", nil, playSentinelLoss},
		{"kill-all", "All six processes are killed, with appendfsync always", Durable, playKillAll},
		{"random", "Five faults in a row, drawn by the seed", Cuttable, playRandom},
	}
}

// Find returns the scenario of that name.
func Find(name string) (Scenario, error) {
	var names []string
	for _, s := range Scenarios() {
		if s.Name == name {
			return s, nil
		}
		names = append(names, s.Name)
	}
	return Scenario{}, fmt.Errorf("no scenario is called %q; there are %s", name, strings.Join(names, ", "))
}

// Cuttable is the Shape of a scenario that cuts links.
func Cuttable(opts *procgroup.Options) { opts.Cuttable = true }

// Durable is the Shape of a scenario that relies on the disks.
func Durable(opts *procgroup.Options) {
	opts.NodeConfig = append(opts.NodeConfig, "appendonly yes", "appendfsync always")
}

func preferFirstReplica(opts *procgroup.Options) {
	Cuttable(opts)
	opts.ConfigFor = func(p *procgroup.Process) []string {
		if !p.Sentinel && p.Index == 1 {
			return []string{"replica-priority 10"}
		}
		return nil
	}
}

// lingering is how long a fault lasts after writes have resumed, in down-afters.
const lingering = 0.5

func killAndRestart(s *Stage, victims ...*procgroup.Process) {
	s.Kill(victims...)
	s.AwaitFailover()
	s.Hold(lingering)
	s.Start(victims...)
}

func playKill(s *Stage) { killAndRestart(s, s.Primary()) }

func playHostLoss(s *Stage) { killAndRestart(s, s.Primary(), s.Group.Sentinels()[0]) }

func playFreeze(s *Stage) {
	old := s.Primary()
	s.Fault("freeze "+old.Name+" (primary)", old.Freeze)
	s.AwaitFailover()
	s.Hold(lingering)
	s.Resume(old)
}

func playPartition(s *Stage) {
	old, sentinel := s.Primary(), s.Group.Sentinels()[0]
	s.Fault(fmt.Sprintf("cut off %s (primary), %s and one client", old, sentinel), func() {
		s.Group.Isolate(old, sentinel, s.Stranded)
	})
	s.AwaitFailover()
	s.Hold(lingering)
	s.Heal()
}

func playSwitchover(s *Stage) {
	s.SwitchOver()
	s.Hold(lingering)
}

func playEmptyRestart(s *Stage) {
	old := s.Primary()
	s.act(KindFault, "restart "+old.Name+" (primary) without its data", func(ctx context.Context) error {
		if err := old.Wipe(ctx); err != nil {
			return err
		}
		return old.Start(ctx)
	})
	s.AwaitWrites()
	s.Hold(lingering)
}

func playStaleReplica(s *Stage) {
	old, preferred := s.Primary(), s.Replicas()[0]
	s.Fault(fmt.Sprintf("cut %s (preferred replica) off from the primary", preferred), func() {
		s.Group.Partition([]procgroup.Endpoint{preferred}, []procgroup.Endpoint{old})
	})
	s.Hold(1)
	s.AwaitWrites()
	killAndRestart(s, old)
	s.Heal()
}

func playSentinelLoss(s *Stage) {
	s.Kill(s.Group.Sentinels()...)
	s.Hold(2)
	s.AwaitWrites()
	s.Start(s.Group.Sentinels()...)
}

func playKillAll(s *Stage) {
	s.Kill(s.Group.Processes()...)
	s.Start(s.Group.Processes()...)
	s.AwaitWrites()
}

// PlayReplicaLoss kills a replica, and restarts it once writes have gone on without it.
func PlayReplicaLoss(s *Stage) {
	replicas := s.Replicas()
	victim := replicas[s.Rand.IntN(len(replicas))]
	s.Kill(victim)
	s.Hold(lingering)
	s.AwaitWrites()
	s.Start(victim)
}

func playRandom(s *Stage) {
	const faults = 5
	plays := []func(*Stage){
		playKill, playFreeze, playPartition, playSwitchover, playEmptyRestart, playHostLoss, playSentinelLoss, PlayReplicaLoss,
	}
	for i := range faults {
		if i > 0 {
			s.Settle()
		}
		s.Hold(s.Rand.Float64())
		plays[s.Rand.IntN(len(plays))](s)
	}
}
