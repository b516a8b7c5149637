// Package drill breaks a throwaway group while clients write to it, and accounts for every write.
package drill

import (
	"cmp"
	"context"
	"fmt"
	"math/rand/v2"
	"slices"
	"sync"
	"time"

	"picket/internal/procgroup"
	"picket/internal/proxy"
)

const (
	groupSize   = 3
	mainWriters = 4 // and one that can be stranded
	// calm is how long writes run before the first fault and after the group has settled.
	calm        = 300 * time.Millisecond
	minPatience = 45 * time.Second
)

// Config says what a drill runs on. Server and Sentinel are required.
type Config struct {
	Server, Sentinel procgroup.Program
	WriteSafety      string // not set if empty
	DownAfter        time.Duration
	Seed             uint64
	// Proxy makes the writers plain clients of a proxy, which stands where they would.
	Proxy bool

	// MaxOutage, if not zero, fails a run whose longest gap in writes is longer.
	MaxOutage time.Duration
	// Patience is how long any one step may take before the group counts as not recovered.
	Patience time.Duration
	// SkipRejoin ends the run without waiting for repaired processes, and audits the primary alone.
	SkipRejoin bool

	// Progress is told what the drill is doing.
	Progress func(text string)
	// Alongside runs more clients from before the first fault until stop ends.
	Alongside func(stop context.Context, s *Stage)
}

// Run plays a scenario once. An error means that the drill could not run; what befell the group is in the Result.
func Run(ctx context.Context, config Config, scenario Scenario) (Result, error) {
	config.DownAfter = cmp.Or(config.DownAfter, procgroup.DefaultDownAfter)
	config.Patience = cmp.Or(config.Patience, minPatience+10*config.DownAfter)
	if config.Progress == nil {
		config.Progress = func(string) {}
	}
	s, err := newStage(ctx, config, scenario)
	if err != nil {
		return Result{}, err
	}
	defer s.Group.Close()

	stopProxies, err := s.startProxies()
	if err != nil {
		return Result{}, err
	}
	defer stopProxies()

	began := time.Now()
	stopWriting := s.startWriting()
	s.AwaitWrites()
	s.Sleep(calm)
	if s.err != nil {
		stopWriting()
		return Result{}, fmt.Errorf("before any fault: %w", s.err)
	}
	scenario.Play(s)
	if config.SkipRejoin {
		s.Step(s.findPrimary)
	} else {
		s.Settle()
	}
	s.Sleep(calm)
	ended := time.Now()
	stopWriting()
	audited := s.audit()
	if ctx.Err() != nil {
		return Result{}, ctx.Err()
	}
	return s.result(scenario, span{began, ended}, audited), nil
}

func newStage(ctx context.Context, config Config, scenario Scenario) (*Stage, error) {
	opts := procgroup.Options{
		Nodes:           config.Server.Times(groupSize),
		Sentinels:       config.Sentinel.Times(groupSize),
		WriteSafety:     config.WriteSafety,
		DownAfter:       config.DownAfter,
		FailoverTimeout: 5 * max(config.DownAfter, time.Second),
	}
	if scenario.Shape != nil {
		scenario.Shape(&opts)
	}
	config.Progress(fmt.Sprintf("start %d data nodes and %d sentinels", len(opts.Nodes), len(opts.Sentinels)))
	group, err := procgroup.Start(ctx, opts)
	if err != nil {
		return nil, err
	}
	s := &Stage{Group: group, Rand: rand.New(rand.NewPCG(config.Seed, 0)), ctx: ctx, config: config}
	s.Step(s.findPrimary)
	s.Step(func(context.Context) (err error) { s.Main, err = group.NewClient(); return err })
	s.Step(func(context.Context) (err error) { s.Stranded, err = group.NewClient(); return err })
	if s.err != nil {
		group.Close()
		return nil, s.err
	}
	return s, nil
}

// startProxies starts one in each place, if the drill is to have them.
func (s *Stage) startProxies() (stop func(), err error) {
	var stops []func()
	stop = func() {
		for _, stop := range stops {
			stop()
		}
	}
	if !s.config.Proxy {
		return stop, nil
	}
	s.proxies = map[*procgroup.Client]string{}
	for _, place := range []*procgroup.Client{s.Main, s.Stranded} {
		p, stopOne, err := proxy.Start("127.0.0.1:0", proxy.Options{
			Group: s.Group.Name(), Sentinels: s.Group.SentinelAddrs(), Hold: s.config.Patience, Dial: place.Dial,
		})
		if err != nil {
			stop()
			return nil, fmt.Errorf("starting a proxy: %w", err)
		}
		s.proxies[place], stops = p.Addr(), append(stops, stopOne)
	}
	return stop, nil
}

// startWriting spreads the writers over the sentinels, so that losing one never blinds them all.
func (s *Stage) startWriting() (stop func()) {
	sentinels := s.Group.Sentinels()
	for i := range mainWriters {
		s.writers = append(s.writers, s.newWriter(fmt.Sprint("drill:writer:", i), s.Main, sentinels[(i+1)%len(sentinels)]))
	}
	stranded := s.newWriter("drill:writer:stranded", s.Stranded, sentinels[0])
	stranded.stranded = true
	s.writers = append(s.writers, stranded)

	ctx, cancel := context.WithCancel(s.ctx)
	var wg sync.WaitGroup
	for _, w := range s.writers {
		wg.Go(func() { w.run(ctx) })
	}
	if s.config.Alongside != nil {
		wg.Go(func() { s.config.Alongside(ctx, s) })
	}
	return func() {
		cancel()
		if s.ctx.Err() != nil {
			procgroup.KillAll(s.Group.Processes()...) // nobody should wait for a write to time out
			s.Group.Heal()
		}
		wg.Wait()
	}
}

// audit compares the ledger with the primary's data, even after a failed play, and reports whether it could.
// The replicas of a recovered group must come to hold the same.
func (s *Stage) audit() bool {
	s.config.Progress("compare the ledger with the data")
	ctx, cancel := context.WithTimeout(s.ctx, s.config.Patience)
	defer cancel()
	held, err := s.readPrimary(ctx)
	for i, items := range held {
		err = cmp.Or(err, countCopies(s.writers[i].writes, items))
	}
	if err != nil {
		s.err = cmp.Or(s.err, fmt.Errorf("reading the ledger back: %w", err))
		return false
	}
	for _, replica := range s.Replicas() {
		if replica.Active() && !s.config.SkipRejoin {
			s.Step(func(ctx context.Context) error { return s.awaitSameData(ctx, replica, held) })
		}
	}
	return true
}

func (s *Stage) readPrimary(ctx context.Context) ([][]string, error) {
	if err := s.findPrimary(ctx); err != nil {
		return nil, err
	}
	return s.readNode(ctx, s.primary)
}

func (s *Stage) readNode(ctx context.Context, node *procgroup.Process) ([][]string, error) {
	client := node.Client()
	defer client.Close()
	held := make([][]string, len(s.writers))
	for i, w := range s.writers {
		var err error
		if held[i], err = readLedger(ctx, client, w.key); err != nil {
			return nil, fmt.Errorf("%s: %w", node, err)
		}
	}
	return held, nil
}

func (s *Stage) awaitSameData(ctx context.Context, replica *procgroup.Process, want [][]string) error {
	return procgroup.Poll(ctx, func() error {
		held, err := s.readNode(ctx, replica)
		if err == nil && !slices.EqualFunc(held, want, slices.Equal) {
			return fmt.Errorf("%s holds other data than the primary", replica)
		}
		return err
	})
}
