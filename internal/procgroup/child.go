package procgroup

import (
	"fmt"
	"os"
	"os/exec"
	"slices"
	"strings"
	"sync/atomic"
	"syscall"
)

// watchdogScript reads the id of a process group, and kills that group once its input closes.
// The kernel closes it however the parent dies. Unlike Linux's parent-death signal, this works on macOS
// and reaches the children of a wrapper script.
const watchdogScript = `read -r group || exit; read -r _; kill -s KILL -- "-$group"`

// child is one run of a program, in a process group of its own, so that Ctrl-C reaches only the parent.
type child struct {
	pid    int
	frozen atomic.Bool
	done   chan struct{}
	state  *os.ProcessState // set before done is closed
}

func spawn(argv []string, log *os.File) (*child, error) {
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

	cmd := exec.Command(argv[0], argv[1:]...)
	cmd.Stdout, cmd.Stderr = log, log
	// PICKET_DIR or PICKET_REPLICAOF would override the group's own files, and lead it to real data.
	cmd.Env = slices.DeleteFunc(os.Environ(), func(entry string) bool { return strings.HasPrefix(entry, "PICKET_") })
	cmd.SysProcAttr = &syscall.SysProcAttr{Setpgid: true}
	if err := cmd.Start(); err != nil {
		dismiss()
		return nil, err
	}
	c := &child{pid: cmd.Process.Pid, done: make(chan struct{})}
	_, err = fmt.Fprintln(lifeline, c.pid)
	go func() {
		_ = cmd.Wait()
		dismiss()
		c.state = cmd.ProcessState
		close(c.done)
	}()
	if err != nil {
		c.kill()
		return nil, fmt.Errorf("arming the watchdog: %w", err)
	}
	return c, nil
}

// running, signal and kill accept a nil child: one that never started.
func (c *child) running() bool {
	if c == nil {
		return false
	}
	select {
	case <-c.done:
		return false
	default:
		return true
	}
}

func (c *child) signal(sig syscall.Signal) {
	if c.running() {
		_ = syscall.Kill(-c.pid, sig)
	}
}

func (c *child) kill() {
	if c != nil {
		c.signal(syscall.SIGKILL)
		<-c.done
	}
}
