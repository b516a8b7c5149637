package failover_test

import (
	"context"
	"errors"
	"fmt"
	"strings"
	"sync"
	"sync/atomic"

	"github.com/anishathalye/porcupine"
	. "github.com/onsi/ginkgo/v2"
	. "github.com/onsi/gomega"

	"picket/internal/drill"
	"picket/internal/guard"
	"picket/internal/procgroup"
)

// survives plays a fault under write-safety replicated, and checks both promises.
func survives(s drill.Scenario) {
	GinkgoHelper()
	var h history
	config := drillConfig(replicated)
	config.Alongside = h.record
	result := play(config, s)
	Expect(result.Audited).To(BeTrue())
	Expect(result.Tally.Lost).To(BeZero())
	Expect(result.Overlap).To(Or(BeNil(), Equal(&drill.Overlap{})))
	Expect(h.answered()).To(HaveLen(3), "reads, writes and compare-and-sets must all have run")
	Expect(h.check()).To(Equal(porcupine.Ok))
}

func story(shape func(*procgroup.Options), play func(*drill.Stage)) drill.Scenario {
	return drill.Scenario{Name: "spec", Summary: "see its name", Shape: shape, Play: play}
}

var _ = Describe("With write-safety replicated, no acknowledged write is lost and the history is linearizable", repeated(), func() {
	for _, s := range drill.Scenarios() {
		It(s.Name+": "+s.Summary, func() { survives(s) })
	}

	It("when a replica dies", func() { survives(story(nil, drill.PlayReplicaLoss)) })

	It("when the primary gets SIGTERM", func() {
		survives(story(nil, func(s *drill.Stage) {
			old := s.Primary()
			s.Fault("SIGTERM", func() { s.Step(old.Stop) })
			s.AwaitFailover()
			s.Start(old)
		}))
	})

	DescribeTable("when links fail one way only", func(cut func(g *procgroup.Group, primary, other *procgroup.Process)) {
		survives(story(drill.Cuttable, func(s *drill.Stage) {
			s.Fault("cut", func() {
				for _, other := range s.Group.Processes() {
					cut(s.Group, s.Primary(), other)
				}
			})
			s.Hold(2)
			s.AwaitWrites()
			s.Heal()
		}))
	},
		Entry("nobody hears the primary", func(g *procgroup.Group, primary, other *procgroup.Process) { g.Cut(primary, other) }),
		Entry("the primary hears nobody", func(g *procgroup.Group, primary, other *procgroup.Process) { g.Cut(other, primary) }),
		Entry("the primary does not hear its replicas", func(g *procgroup.Group, primary, other *procgroup.Process) {
			if !other.Sentinel {
				g.Cut(other, primary)
			}
		}),
		Entry("the sentinels do not hear the primary", func(g *procgroup.Group, primary, other *procgroup.Process) {
			if other.Sentinel {
				g.Cut(primary, other)
			}
		}),
	)

	DescribeTable("when the leading sentinel dies", func(at step, delivered bool) {
		survives(story(drill.Cuttable, func(s *drill.Stage) {
			old := s.Primary()
			trap := setTrap(s.Group, at, func(leader *procgroup.Process) bool { leader.Kill(); return delivered })
			s.Kill(old)
			leader := trap.await(s)
			s.AwaitFailover()
			s.Start(old, leader)
		}))
	},
		Entry("having asked for a vote", tellingPeer("wait_start"), true),
		Entry("elected, as it seals the members", sending(guard.VerbSeal), true),
		Entry("having offered its record", tellingPeer("send_slaveof_noone"), true),
		Entry("with its record chosen, before the appointment", sending(guard.VerbAppoint), false),
		Entry("having sent the appointment", sending(guard.VerbAppoint), true),
		Entry("before it has repointed the replicas", sending(guard.VerbFollow), false),
	)

	Describe("when two failovers overlap", func() {
		DescribeTable("because the first leader stalls, and its message arrives after the second has finished", func(word string) {
			survives(story(drill.Cuttable, func(s *drill.Stage) {
				old, late := s.Primary(), make(chan struct{})
				defer close(late)
				trap := setTrap(s.Group, sending(word), func(leader *procgroup.Process) bool { leader.Freeze(); <-late; return true })
				s.Fault("cut off the primary", func() { s.Group.Isolate(old, s.Stranded) })
				leader := trap.await(s)
				s.AwaitWrites()
				s.Step(func(context.Context) error { late <- struct{}{}; return nil })
				s.Resume(leader)
				s.Heal()
				s.Hold(1)
			}))
		},
			Entry("a seal", guard.VerbSeal),
			Entry("an appointment", guard.VerbAppoint),
		)

		It("because every sentinel is asked for a switchover at once", func() {
			survives(story(nil, func(s *drill.Stage) {
				var accepted atomic.Int32
				s.Fault("SENTINEL FAILOVER everywhere", func() {
					var wg sync.WaitGroup
					for _, sentinel := range s.Group.Sentinels() {
						wg.Go(func() {
							if sentinel.Do(ctx, "SENTINEL", "FAILOVER", s.Group.Name()).Err() == nil {
								accepted.Add(1)
							}
						})
					}
					wg.Wait()
				})
				require(s, accepted.Load() > 0, "no sentinel accepted")
				s.Hold(1)
			}))
		})
	})

	Describe("with only two data nodes", func() {
		twoNodes := func(config ...string) func(*procgroup.Options) {
			return func(opts *procgroup.Options) { opts.Nodes, opts.NodeConfig = opts.Nodes[:2], config }
		}

		It("refuses writes after a failover until the old primary is back", func() {
			survives(story(twoNodes(), func(s *drill.Stage) {
				old, successor := s.Primary(), s.Replicas()[0]
				s.Kill(old)
				s.Step(func(ctx context.Context) error {
					return procgroup.Poll(ctx, func() error {
						if err := successor.Do(ctx, "SET", "alone", "1").Err(); err == nil || !strings.HasPrefix(err.Error(), "NOREPLICAS") {
							return fmt.Errorf("want NOREPLICAS, got %v", err) //nolint:errorlint // err may be nil
						}
						return nil
					})
				})
				s.Start(old)
			}))
		})

		It("goes on alone with min-in-sync-replicas 0", func() {
			survives(story(twoNodes("min-in-sync-replicas 0"), scenario("kill").Play))
		})
	})

	It("when only a member with priority 0 has the latest writes", func() {
		shape := func(opts *procgroup.Options) { drill.Cuttable(opts); priorities("100", "0", "100")(opts) }
		survives(story(shape, func(s *drill.Stage) {
			old, behind := s.Primary(), s.Replicas()[1]
			s.Fault("starve the promotable replica", func() { s.Group.Cut(old, behind) })
			s.Hold(1)
			s.AwaitWrites()
			s.Kill(old)
			s.AwaitFailover()
			require(s, s.Primary() == behind, "the replica with priority 0 was promoted")
			s.Heal()
			s.Start(old)
		}))
	})

	It("when the sentinels are wiped and replaced one by one", func() {
		survives(story(nil, func(s *drill.Stage) {
			for _, sentinel := range s.Group.Sentinels() {
				s.Fault("wipe "+sentinel.Name, func() { s.Step(sentinel.Wipe) })
				s.Start(sentinel)
				s.Settle()
			}
			scenario("host-loss").Play(s)
		}))
	})

	It("when all restart while an old primary has a long unacknowledged tail on its disk", func() {
		survives(story(func(opts *procgroup.Options) { drill.Cuttable(opts); drill.Durable(opts) }, func(s *drill.Stage) {
			old, others := s.Primary(), s.Replicas()
			// The tail must outweigh all that the successor is given, so that offsets alone would pick the wrong node.
			tail := make(chan error, 1)
			s.Fault("cut off the primary", func() {
				s.Group.Isolate(old)
				go func() { tail <- old.Do(ctx, "SETRANGE", "tail", 0, strings.Repeat("x", 1<<20)).Err() }()
			})
			s.AwaitFailover()
			require(s, s.Primary() != old && <-tail != nil, "the tail was acknowledged")
			s.Kill(s.Group.Processes()...)
			s.Heal()
			s.Start(append(s.Group.Sentinels(), old)...)
			s.Hold(2)
			s.Start(others...)
			s.Settle()
			found, err := old.Do(ctx, "EXISTS", "tail").Int()
			require(s, err == nil && found == 0, "the tail survived")
		}))
	})
})

var _ = Describe("The checks of these specs", func() {
	It("fail on a partition with write-safety none", func() {
		var h history
		config := drillConfig(none)
		config.Alongside, config.SkipRejoin = h.record, true
		Expect(play(config, scenario("partition")).Tally.Lost).To(BeNumerically(">", 0))
		Expect(h.check()).To(Equal(porcupine.Illegal))
	})
})

// require ends a play unless the condition holds.
func require(s *drill.Stage, condition bool, otherwise string) {
	s.Step(func(context.Context) error {
		if condition {
			return nil
		}
		return errors.New(otherwise)
	})
}
