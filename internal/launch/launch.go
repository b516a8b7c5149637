// Package launch starts the processes of local groups, specs and benchmarks. Each runs in a process group
// of its own, so that Ctrl-C reaches only the parent, and none outlives the parent.
package launch

import (
	"fmt"
	"os"
	"os/exec"
	"strconv"
	"syscall"
)

// watchdogScript reads the id of a process group, and kills that group once its input closes.
// The kernel closes it however the parent dies. Unlike Linux's parent-death signal, this works on macOS
// and reaches the children of a wrapper script.
const watchdogScript = `read -r group || exit; read -r _; kill -s KILL -- "-$group"`

// Process is one run of a program. Running, Signal and Kill accept a nil one, which never started.
type Process struct {
	cmd  *exec.Cmd
	done chan struct{}
}

// Start starts cmd.
func Start(cmd *exec.Cmd) (*Process, error) {
	return StartBy(cmd, cmd.Start, func() { _ = cmd.Wait() })
}

// StartBy is Start for a library that calls cmd's Start and Wait itself.
func StartBy(cmd *exec.Cmd, start func() error, wait func()) (*Process, error) {
	watchdog := exec.Command("/bin/sh", "-c", watchdogScript)
	watchdog.SysProcAttr = &syscall.SysProcAttr{Setpgid: true}
	lifeline, err := watchdog.StdinPipe()
	if err != nil {
		return nil, err
	}
	if err := watchdog.Start(); err != nil {
		return nil, err
	}
	dismiss := func() {
		_ = lifeline.Close()
		_ = watchdog.Wait()
	}

	cmd.SysProcAttr = &syscall.SysProcAttr{Setpgid: true}
	if err := start(); err != nil {
		dismiss()
		return nil, err
	}
	p := &Process{cmd: cmd, done: make(chan struct{})}
	_, err = fmt.Fprintln(lifeline, p.PID())
	go func() {
		wait()
		dismiss()
		close(p.done)
	}()
	if err != nil {
		p.Kill()
		return nil, fmt.Errorf("arming the watchdog: %w", err)
	}
	return p, nil
}

// PID is also the id of the process group.
func (p *Process) PID() int { return p.cmd.Process.Pid }

// Done is closed when the process has ended.
func (p *Process) Done() <-chan struct{} { return p.done }

// Wait waits for the end, and returns how it came.
func (p *Process) Wait() *os.ProcessState {
	<-p.done
	return p.cmd.ProcessState
}

// Running reports whether the process has yet to end.
func (p *Process) Running() bool {
	if p == nil {
		return false
	}
	select {
	case <-p.done:
		return false
	default:
		return true
	}
}

// Signal reaches the process and its children.
func (p *Process) Signal(sig syscall.Signal) {
	if p.Running() {
		_ = syscall.Kill(-p.PID(), sig)
	}
}

// Kill sends SIGKILL, and waits for the end.
func (p *Process) Kill() {
	if p != nil {
		p.Signal(syscall.SIGKILL)
		<-p.done
	}
}

// NodeArgs are the flags of a throwaway data node, Picket or Redis: on loopback, with no timed saves and no wait before a full sync.
func NodeArgs(port int, dir string) []string {
	return []string{"--port", strconv.Itoa(port), "--bind", "127.0.0.1", "--dir", dir, "--save", "", "--repl-diskless-sync-delay", "0"}
}
