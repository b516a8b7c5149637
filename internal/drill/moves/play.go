package moves

import (
	"bytes"
	"cmp"
	"context"
	"fmt"
	"os/exec"
	"slices"
	"strings"
	"sync"
	"syscall"
	"time"

	"picket/internal/launch"
	"picket/internal/procgroup"
)

// play is one round in progress.
type play struct {
	*run
	Round
	// primaries are those at the start.
	primaries map[party]*procgroup.Process
	trap      *trap
	load      *load
	// first starts the command, once, and returns it. The trap may spring before the start has returned.
	first func() *command
}

// perform reports whether the fault has struck.
func (p *play) perform(ctx context.Context) (result Result, struck bool) {
	p.load = startLoad(p.cluster.NodeAddrs(), p.rand)
	p.first = sync.OnceValue(p.startCommand)
	stages := []struct {
		name string
		do   func(context.Context) error
	}{
		{"wait for writes", p.load.awaitWrites},
		{"set the trap", p.arm},
		{"start the move", func(ctx context.Context) (err error) { struck, err = p.awaitStrike(ctx); return err }},
		{"let the fault last", func(ctx context.Context) error { return p.endure(ctx, struck) }},
		{"mend it", p.mend},
		{"run the command again", p.finish},
		{"wait until every slot has its owner, and nothing is left over", p.awaitOrder},
		{"wait for writes", p.load.awaitWrites},
		{"compare the ledger with the data", func(ctx context.Context) error { return p.audit(ctx, &result) }},
	}
	result.Step, result.Fault = p.Step.Name, p.Fault.Name
	for _, stage := range stages {
		p.Progress(p.String() + ": " + stage.name)
		if err := p.within(ctx, stage.do); err != nil {
			result.Failure = fmt.Sprintf("%s: %v", stage.name, err)
			break
		}
	}
	p.load.stop()
	if p.trap != nil {
		p.first().Kill()
	}
	result.Passed = result.Failure == "" && result.Lost+result.Unexpected == 0 && result.Anomaly == ""
	return result, struck
}

func (p *play) group(side party) *procgroup.Group {
	if side == source {
		return p.source
	}
	return p.target
}

func (p *play) deposed() (primaries []*procgroup.Process) {
	for _, side := range p.Fault.deposes {
		primaries = append(primaries, p.primaries[side])
	}
	return primaries
}

func (p *play) arm(ctx context.Context) error {
	t := &trap{step: p.Step, parties: map[*procgroup.Process]party{}, strike: func() { p.Fault.strike(p) }, struck: make(chan struct{})}
	for range groupSize {
		t.fates = append(t.fates, p.rand.IntN(2) == 0)
	}
	p.primaries = map[party]*procgroup.Process{}
	for side, replica := range map[party]party{source: sourceReplica, target: targetReplica} {
		primary, err := p.group(side).Primary(ctx)
		if err != nil {
			return err
		}
		for _, node := range p.group(side).Nodes() {
			t.parties[node] = replica
		}
		t.parties[primary], p.primaries[side] = side, primary
	}
	p.trap = t
	p.cluster.Intercept(t.decide)
	return nil
}

func (p *play) awaitStrike(ctx context.Context) (struck bool, err error) {
	first := p.first()
	if first.err != nil {
		return false, first.err
	}
	select {
	case <-p.trap.struck:
		return true, nil
	case <-first.Done():
	case <-ctx.Done():
		return false, first.wait(ctx)
	}
	// The last step can come after the command's end.
	select {
	case <-p.trap.struck:
		return true, nil
	case <-time.After(p.DownAfter):
		p.cluster.Intercept(func(_, _ *procgroup.Process, _ []byte) bool { return true })
		return false, first.wait(ctx)
	}
}

// endure waits for the failovers, or else for the fault's time.
func (p *play) endure(ctx context.Context, struck bool) error {
	if !struck {
		return nil
	}
	for _, side := range p.Fault.deposes {
		if _, err := p.group(side).AwaitFailover(ctx, p.primaries[side]); err != nil {
			return err
		}
	}
	if len(p.Fault.deposes) > 0 {
		return p.load.awaitWrites(ctx) // every slot is served again before anything is mended
	}
	return sleep(ctx, p.Fault.lasts)
}

func (p *play) mend(ctx context.Context) error {
	p.cluster.Heal()
	if err := procgroup.StartAll(ctx, slices.DeleteFunc(p.cluster.Processes(), (*procgroup.Process).Running)...); err != nil {
		return err
	}
	return p.cluster.Settle(ctx)
}

// finish has a second run succeed, and the first one end in any way.
func (p *play) finish(ctx context.Context) error {
	second := p.startCommand()
	defer second.Kill()
	p.first().Signal(syscall.SIGCONT)
	if err := second.wait(ctx); err != nil {
		return err
	}
	if err := p.first().wait(ctx); ctx.Err() != nil {
		return fmt.Errorf("the first run has not ended: %w", err)
	}
	return nil
}

// command is a run of picket cluster move.
type command struct {
	*launch.Process
	output bytes.Buffer
	err    error
}

func (p *play) startCommand() *command {
	args := []string{"cluster", "move", "--slots", moving.String(), "--to", p.target.Name()}
	for _, addr := range p.cluster.SentinelAddrs() {
		args = append(args, "-s", addr)
	}
	c, cmd := &command{}, exec.Command(p.Picket, args...)
	cmd.Stdout, cmd.Stderr = &c.output, &c.output
	c.Process, c.err = launch.Start(cmd)
	return c
}

// wait kills a command that outlasts ctx.
func (c *command) wait(ctx context.Context) error {
	if c.err != nil {
		return c.err
	}
	defer context.AfterFunc(ctx, c.Kill)()
	if state := c.Wait(); !state.Success() {
		return fmt.Errorf("picket cluster move ended with %s, after it said: %s", state, cmp.Or(strings.TrimSpace(c.output.String()), "nothing"))
	}
	return nil
}
