package procgroup

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"syscall"

	"github.com/redis/go-redis/v9"

	"picket/internal/inspect"
	"picket/internal/launch"
)

const logName = "log"

// child is one run of a Process.
type child struct {
	*launch.Process
	frozen atomic.Bool
}

func spawn(argv []string, log *os.File) (*child, error) {
	cmd := exec.Command(argv[0], argv[1:]...)
	cmd.Stdout, cmd.Stderr = log, log
	// PICKET_DIR or PICKET_REPLICAOF would override the group's own files, and lead it to real data.
	cmd.Env = slices.DeleteFunc(os.Environ(), func(entry string) bool { return strings.HasPrefix(entry, "PICKET_") })
	run, err := launch.Start(cmd)
	return &child{Process: run}, err
}

// Process is a data node or a sentinel. It keeps its address and folder through restarts.
type Process struct {
	Name     string // node1, sentinel2
	Index    int    // its place in Nodes or Sentinels
	Sentinel bool
	Addr     string // where clients and other processes reach it: its proxy, in a cuttable group
	Dir      string

	group  *Group
	port   Port // its claim on a port
	listen netip.AddrPort
	source netip.Addr // where its connections come from, in a cuttable group
	child  atomic.Pointer[child]

	mu      sync.Mutex // guards what follows, and is held through a start
	program Program
	created []byte // its first config file
}

func (p *Process) String() string { return p.Name }

// GomegaString keeps the whole group out of a failed spec's message.
func (p *Process) GomegaString() string { return p.Name }

func (p *Process) sourceAddr() netip.Addr { return p.source }

func (p *Process) claimAddress(port int) (err error) {
	if p.port, err = ClaimPort(port); err != nil {
		return err
	}
	p.Move(netip.MustParseAddrPort(p.port.Addr()))
	network := p.group.network
	if network == nil {
		return nil
	}
	if p.source, err = network.newSource(); err == nil {
		p.Addr, err = network.serve(p.source, p.port.Addr())
	}
	if err != nil {
		p.port.Release()
	}
	return err
}

// Move gives a stopped process another loopback address, for the configs that are rendered from now on.
// The caller holds the claim on the port. Nothing else may use the group meanwhile, and it must not be cuttable.
func (p *Process) Move(to netip.AddrPort) { p.listen, p.Addr = to, to.String() }

// Host is the host in Addr.
func (p *Process) Host() string { return p.listen.Addr().String() }

// HostName is how configs refer to the process: by its name in Options.Domain, or else by Host.
func (p *Process) HostName() string {
	if domain := p.group.opts.Domain; domain != "" {
		return p.Name + "." + domain
	}
	return p.Host()
}

// Is reports whether addr is the process's, by host or by name.
func (p *Process) Is(addr string) bool {
	return addr == p.Addr || addr == net.JoinHostPort(p.HostName(), p.Port())
}

// Port is the port in Addr.
func (p *Process) Port() string {
	_, port, _ := net.SplitHostPort(p.Addr)
	return port
}

// DirectAddr is where the process itself listens, which no cut affects.
func (p *Process) DirectAddr() string { return p.listen.String() }

// Program returns what the process runs.
func (p *Process) Program() Program {
	p.mu.Lock()
	defer p.mu.Unlock()
	return p.program
}

// Start runs the program on the files that the process has, and waits until it answers.
func (p *Process) Start(ctx context.Context) error {
	p.mu.Lock()
	defer p.mu.Unlock()
	if p.Running() {
		return fmt.Errorf("%s is already running", p.Name)
	}
	if len(p.program.Command) == 0 {
		return fmt.Errorf("%s has no command", p.Name)
	}
	log, err := os.OpenFile(p.LogPath(), os.O_CREATE|os.O_WRONLY|os.O_APPEND, 0o600)
	if err != nil {
		return err
	}
	defer log.Close()
	c, err := spawn(slices.Concat(p.program.Command, []string{p.ConfigPath()}), log)
	if err != nil {
		return fmt.Errorf("starting %s: %w", p.Name, err)
	}
	p.child.Store(c)
	err = Poll(ctx, func() error {
		if !c.Running() {
			return nil
		}
		return p.answers(ctx)
	})
	const shownLines = 8
	switch {
	case err != nil:
		c.Kill()
		return fmt.Errorf("%s does not answer: %w\n%s", p.Name, err, lastLines(p.Log(), shownLines))
	case !c.Running():
		return fmt.Errorf("%s ended at its start (%s)\n%s", p.Name, c.Wait(), lastLines(p.Log(), shownLines))
	case p.Sentinel:
		p.followEvents(ctx, c)
	}
	return nil
}

// answers accepts an error reply too: a fenced or loading node is up.
func (p *Process) answers(ctx context.Context) error {
	err := p.Do(ctx, "PING").Err()
	if _, replied := errors.AsType[redis.Error](err); replied {
		return nil
	}
	return err
}

// latest returns the latest run, or one that never started.
func (p *Process) latest() *child { return cmp.Or(p.child.Load(), &child{}) }

// Running reports whether the process exists, frozen or not.
func (p *Process) Running() bool { return p.latest().Running() }

// Active reports whether the process runs and is not frozen.
func (p *Process) Active() bool {
	c := p.latest()
	return c.Running() && !c.frozen.Load()
}

// PID returns the id of the latest run.
func (p *Process) PID() int { return p.latest().PID() }

// Done is closed when the latest run has ended.
func (p *Process) Done() <-chan struct{} { return p.latest().Done() }

// Kill sends SIGKILL and waits for the end.
func (p *Process) Kill() { p.latest().Kill() }

// Stop sends SIGTERM and waits for the end. If ctx ends first, it kills. Any exit but a clean one is an error.
func (p *Process) Stop(ctx context.Context) error {
	c := p.latest()
	if !c.Running() {
		return nil
	}
	ctx, cancel := context.WithTimeout(ctx, patience)
	defer cancel()
	c.Signal(syscall.SIGTERM)
	p.Resume()
	select {
	case <-c.Done():
	case <-ctx.Done():
		c.Kill()
	}
	if !c.Wait().Success() {
		return fmt.Errorf("%s did not stop cleanly: %s", p.Name, c.Wait())
	}
	return nil
}

// Freeze suspends the process. Its connections stay open and silent.
func (p *Process) Freeze() { p.setFrozen(true, syscall.SIGSTOP) }

// Resume ends a Freeze.
func (p *Process) Resume() { p.setFrozen(false, syscall.SIGCONT) }

func (p *Process) setFrozen(frozen bool, sig syscall.Signal) {
	c := p.latest()
	c.frozen.Store(frozen)
	c.Signal(sig)
}

// Restart kills the process and starts it again.
func (p *Process) Restart(ctx context.Context) error {
	p.Kill()
	return p.Start(ctx)
}

// Install chooses the program of the next start.
func (p *Process) Install(program Program) {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.program = program
}

// Swap stops the process gracefully, and starts another program on the same address and files.
func (p *Process) Swap(ctx context.Context, program Program) error {
	if err := p.Stop(ctx); err != nil {
		return err
	}
	p.Install(program)
	return p.Start(ctx)
}

// Wipe kills the process and deletes its data and state. A data node keeps its config file.
// A sentinel's holds state, so it gets a new one, which names the current primary.
func (p *Process) Wipe(ctx context.Context) error {
	primary := p.group.Nodes()[0]
	if p.Sentinel {
		if current, err := p.group.Primary(ctx); err == nil {
			primary = current
		}
	}
	p.Kill()
	entries, err := os.ReadDir(p.Dir)
	if err != nil {
		return err
	}
	for _, entry := range entries {
		if path := filepath.Join(p.Dir, entry.Name()); path != p.LogPath() && path != p.ConfigPath() {
			if err := os.RemoveAll(path); err != nil {
				return err
			}
		}
	}
	if p.Sentinel {
		return p.writeConfig(p.config(primary))
	}
	return nil
}

// Client returns a RESP2 client that bypasses cuts and never sends a command twice. The caller closes it.
func (p *Process) Client() *redis.Client {
	if p.Sentinel {
		return p.group.opts.Access.SentinelClient(p.DirectAddr())
	}
	return p.group.opts.Access.NodeClient(p.DirectAddr())
}

// Do runs one command on a new connection.
func (p *Process) Do(ctx context.Context, args ...any) *redis.Cmd {
	c := p.Client()
	defer c.Close()
	return c.Do(ctx, args...)
}

// Info runs INFO.
func (p *Process) Info(ctx context.Context, sections ...string) (inspect.Fields, error) {
	c := p.Client()
	defer c.Close()
	return inspect.Info(ctx, c, sections...)
}

// View returns a sentinel's SENTINEL MASTER entry for the group.
func (p *Process) View(ctx context.Context) (inspect.Fields, error) {
	return p.viewOf(ctx, p.group.Name())
}

func (p *Process) viewOf(ctx context.Context, group string) (inspect.Fields, error) {
	c := p.Client()
	defer c.Close()
	return inspect.Entry(ctx, c, "SENTINEL", "MASTER", group)
}

// LogPath is the file that gets the output of every run.
func (p *Process) LogPath() string { return filepath.Join(p.Dir, logName) }

// Log returns the output of every run so far.
func (p *Process) Log() string {
	text, _ := os.ReadFile(p.LogPath())
	return string(text)
}

func lastLines(text string, n int) string {
	lines := strings.Split(strings.TrimSpace(text), "\n")
	return strings.Join(lines[max(0, len(lines)-n):], "\n")
}
