// Package procgroup runs data nodes and sentinels as processes on loopback, and breaks them on request.
//
// Each process is Picket, Redis or any program that takes a Redis config file as its first argument.
// No process outlives the one that started it.
package procgroup

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"sync"
	"time"

	"picket/internal/inspect"
)

const (
	loopback = "127.0.0.1"

	// DefaultName is the name under which the sentinels know the group, unless Options give another.
	DefaultName = "mymaster"
	// DefaultDownAfter is the sentinels' down-after-milliseconds, unless Options give another.
	DefaultDownAfter = time.Second

	defaultFailoverTimeout = 5 * time.Second
	// patience bounds each wait whose context has no deadline.
	patience        = time.Minute
	pollInterval    = 20 * time.Millisecond
	maxPollInterval = 250 * time.Millisecond
)

// Program is a command line. The path of a config file is appended to it.
type Program struct {
	Command []string
	Picket  bool // it understands Picket's own directives
}

// PicketServer is the data node in the Picket binary at path.
func PicketServer(path string) Program {
	return Program{Command: []string{path, "server"}, Picket: true}
}

// PicketSentinel is the sentinel in the Picket binary at path.
func PicketSentinel(path string) Program {
	return Program{Command: []string{path, "sentinel"}, Picket: true}
}

// Command is any other program, such as Command("redis-server").
func Command(argv ...string) Program { return Program{Command: argv} }

// Times lists the program n times.
func (p Program) Times(n int) []Program { return slices.Repeat([]Program{p}, n) }

// Options describe a group. Only Nodes is required.
type Options struct {
	Nodes     []Program // the first starts as the primary
	Sentinels []Program

	Name            string
	Quorum          int // a majority of Sentinels if zero
	DownAfter       time.Duration
	FailoverTimeout time.Duration
	WriteSafety     string // for Picket's data nodes; not set if empty

	// Lines added to each config file. Without any, data nodes keep nothing on disk.
	NodeConfig     []string
	SentinelConfig []string
	ConfigFor      func(*Process) []string

	// Access is how the group logs in to its own processes; the config lines must set up the same.
	// With Access.TLS, processes listen on tls-port alone.
	Access inspect.Access

	// Domain, if set, makes the configs refer to data nodes as <name>.<Domain>. The caller sees to it that these resolve.
	Domain string

	// Cuttable puts a proxy before every process, which Cut, Partition and Isolate need.
	Cuttable bool

	// Dir holds a folder for each process, and is kept. Processes resume from what they find there.
	// If empty, a temporary folder is used and removed.
	Dir string
	// Ports gives processes their ports, by name. Those left out get free ones.
	Ports map[string]int

	// OnEvent is called, one call at a time, with everything that a sentinel publishes.
	OnEvent func(Event)
}

// Group is a primary, its replicas and their sentinels. Its methods may be called from several goroutines.
type Group struct {
	opts    Options
	network *network // nil unless Cuttable
	events  eventLog
	tempDir bool

	mu        sync.Mutex
	nodes     []*Process
	sentinels []*Process
}

// Start launches a group and waits until it has settled. ctx bounds only the start; call Close to end the group.
func Start(ctx context.Context, opts Options) (*Group, error) {
	g, err := Launch(ctx, opts)
	if err != nil {
		return nil, err
	}
	if err := g.Settle(ctx); err != nil {
		defer g.Close()
		return nil, g.withLogs(err)
	}
	return g, nil
}

// Launch is Start without the wait for the sentinels to agree.
func Launch(ctx context.Context, opts Options) (*Group, error) {
	g, err := Plan(opts)
	if err != nil {
		return nil, err
	}
	if err := g.Boot(ctx); err != nil {
		g.Close()
		return nil, err
	}
	return g, nil
}

// Plan gives every process its address, and starts none. Boot does, or Render and Start for each.
func Plan(opts Options) (*Group, error) {
	if len(opts.Nodes) == 0 {
		return nil, errors.New("a group needs a data node")
	}
	opts.Name = cmp.Or(opts.Name, DefaultName)
	opts.Quorum = cmp.Or(opts.Quorum, len(opts.Sentinels)/2+1)
	opts.DownAfter = cmp.Or(opts.DownAfter, DefaultDownAfter)
	opts.FailoverTimeout = cmp.Or(opts.FailoverTimeout, defaultFailoverTimeout)
	g := &Group{opts: opts, tempDir: opts.Dir == "", events: eventLog{notify: opts.OnEvent}}
	if err := g.plan(); err != nil {
		g.Close()
		return nil, err
	}
	return g, nil
}

func (g *Group) plan() (err error) {
	if g.tempDir {
		g.opts.Dir, err = os.MkdirTemp("", "picket-group-")
	} else {
		g.opts.Dir, err = filepath.Abs(g.opts.Dir)
	}
	if err != nil {
		return err
	}
	if g.opts.Cuttable {
		g.network = newNetwork()
	}
	// Every port is claimed before anything runs, so that a taken one leaves nothing half started.
	for _, program := range g.opts.Nodes {
		if _, err := g.add(program, false); err != nil {
			return err
		}
	}
	for _, program := range g.opts.Sentinels {
		if _, err := g.add(program, true); err != nil {
			return err
		}
	}
	return nil
}

// Boot starts a planned group, with its first node as the primary.
func (g *Group) Boot(ctx context.Context) error {
	first := g.nodes[0]
	resumed := first.configured()
	if err := first.create(ctx, first); err != nil {
		return err
	}
	if err := each(g.nodes[1:], func(p *Process) error { return p.create(ctx, first) }); err != nil {
		return err
	}
	// Redis's sentinels look for replicas at their start, and then only every ten seconds.
	if !resumed {
		if err := Poll(ctx, func() error { return g.replicasAttached(ctx, first) }); err != nil {
			return g.withLogs(err)
		}
	}
	return each(g.sentinels, func(p *Process) error { return p.create(ctx, first) })
}

// AddNode starts one more replica of the current primary.
func (g *Group) AddNode(ctx context.Context, program Program) (*Process, error) {
	return g.grow(ctx, program, false)
}

// AddSentinel starts one more sentinel, at a new address.
func (g *Group) AddSentinel(ctx context.Context, program Program) (*Process, error) {
	return g.grow(ctx, program, true)
}

func (g *Group) grow(ctx context.Context, program Program, sentinel bool) (*Process, error) {
	primary, err := g.Primary(ctx)
	if err != nil {
		return nil, err
	}
	p, err := g.add(program, sentinel)
	if err != nil {
		return nil, err
	}
	return p, p.create(ctx, primary)
}

// PlanNode adds a data node that has no config yet, and does not run.
func (g *Group) PlanNode(program Program) (*Process, error) { return g.add(program, false) }

// PlanSentinel is PlanNode for a sentinel.
func (g *Group) PlanSentinel(program Program) (*Process, error) { return g.add(program, true) }

// NodeName is the name of the data node with the given index.
func NodeName(index int) string { return fmt.Sprint("node", index+1) }

// SentinelName is the name of the sentinel with the given index.
func SentinelName(index int) string { return fmt.Sprint("sentinel", index+1) }

func (g *Group) add(program Program, sentinel bool) (*Process, error) {
	g.mu.Lock()
	defer g.mu.Unlock()
	list, name := &g.nodes, NodeName
	if sentinel {
		list, name = &g.sentinels, SentinelName
	}
	index := len(*list)
	p := &Process{Name: name(index), Index: index, Sentinel: sentinel, group: g, program: program}
	p.Dir = filepath.Join(g.opts.Dir, p.Name)
	if err := p.claimAddress(g.opts.Ports[p.Name]); err != nil {
		return nil, fmt.Errorf("%s: %w", p.Name, err)
	}
	*list = append(*list, p)
	return p, nil
}

// Close kills every process, and removes the folder unless Options named it.
func (g *Group) Close() {
	all := g.Processes()
	for _, p := range all {
		p.Kill()
	}
	if g.network != nil {
		g.network.close()
	}
	for _, p := range all {
		p.port.Release()
	}
	if g.tempDir && g.opts.Dir != "" {
		_ = os.RemoveAll(g.opts.Dir)
	}
}

// Options returns the group's options, with defaults filled in.
func (g *Group) Options() Options { return g.opts }

// Amend changes the options for configs that are rendered, and logins that are made, from now on.
// Nothing else may use the group meanwhile.
func (g *Group) Amend(change func(*Options)) { change(&g.opts) }

// Name is the name that clients give to a sentinel.
func (g *Group) Name() string { return g.opts.Name }

// Nodes returns the data nodes, running or not, in the order of their creation.
func (g *Group) Nodes() []*Process {
	g.mu.Lock()
	defer g.mu.Unlock()
	return slices.Clone(g.nodes)
}

// Sentinels returns the sentinels, running or not, in the order of their creation.
func (g *Group) Sentinels() []*Process {
	g.mu.Lock()
	defer g.mu.Unlock()
	return slices.Clone(g.sentinels)
}

// Processes returns the data nodes and then the sentinels.
func (g *Group) Processes() []*Process { return append(g.Nodes(), g.Sentinels()...) }

// SentinelAddrs returns the addresses to give to a client.
func (g *Group) SentinelAddrs() []string {
	var addrs []string
	for _, p := range g.Sentinels() {
		addrs = append(addrs, p.Addr)
	}
	return addrs
}

// At returns the process that announces addr, or nil.
func (g *Group) At(addr string) *Process {
	for _, p := range g.Processes() {
		if p.Is(addr) {
			return p
		}
	}
	return nil
}

// Logs returns the end of every process's log, for the report of a failure.
func (g *Group) Logs() string {
	const lines = 40
	return g.logs(lines)
}

// withLogs adds what the processes last said to a failure to start, after which their folders may be gone.
func (g *Group) withLogs(err error) error {
	const lines = 4
	return fmt.Errorf("%w\n%s", err, g.logs(lines))
}

func (g *Group) logs(lines int) string {
	var text string
	for _, p := range g.Processes() {
		text += fmt.Sprintf("--- %s at %s\n%s\n", p.Name, p.Addr, lastLines(p.Log(), lines))
	}
	return text
}

// StartAll starts the processes side by side.
func StartAll(ctx context.Context, processes ...*Process) error {
	return each(processes, func(p *Process) error { return p.Start(ctx) })
}

// StopAll stops the processes side by side.
func StopAll(ctx context.Context, processes ...*Process) error {
	return each(processes, func(p *Process) error { return p.Stop(ctx) })
}

// KillAll kills the processes at one moment: none gets to react to the death of another.
func KillAll(processes ...*Process) {
	for _, p := range processes {
		p.Freeze()
	}
	for _, p := range processes {
		p.Kill()
	}
}

func each(processes []*Process, do func(*Process) error) error {
	errs := make([]error, len(processes))
	var wg sync.WaitGroup
	for i, p := range processes {
		wg.Go(func() { errs[i] = do(p) })
	}
	wg.Wait()
	return cmp.Or(errs...)
}

// Poll repeats check until it passes: for a minute, unless ctx has a deadline.
// If time runs out, the error says what was still wrong.
func Poll(ctx context.Context, check func() error) error {
	if _, bounded := ctx.Deadline(); !bounded {
		var cancel context.CancelFunc
		ctx, cancel = context.WithTimeout(ctx, patience)
		defer cancel()
	}
	var last error
	for {
		began := time.Now()
		err := check()
		if err == nil {
			return nil
		}
		// A check that the deadline interrupted says nothing about the group.
		if deadline, _ := ctx.Deadline(); last == nil || time.Now().Before(deadline) {
			last = err
		}
		select {
		case <-ctx.Done():
			return fmt.Errorf("%w (%w)", last, ctx.Err())
		// On a busy machine, waiting must not starve what is waited for.
		case <-time.After(min(max(pollInterval, 2*time.Since(began)), maxPollInterval)):
		}
	}
}
