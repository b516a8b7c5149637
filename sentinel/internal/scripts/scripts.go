// Package scripts runs the operator's notification and client-reconfig
// scripts. Arguments are passed as they are, never through a shell.
package scripts

import (
	"context"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"slices"
	"sync"
	"syscall"
	"time"
)

const (
	maxQueued   = 256
	maxRunning  = 16
	maxAttempts = 10

	// exitRetry is the status by which a script asks to be run again.
	exitRetry = 1
	// exitCannotRun stands for a script that could not be started.
	exitCannotRun = 2
)

// Timing holds the periods that SENTINEL DEBUG can change.
type Timing struct {
	MaxRuntime time.Duration
	RetryDelay time.Duration // doubles with each attempt
}

// DefaultTiming is Redis's.
var DefaultTiming = Timing{MaxRuntime: time.Minute, RetryDelay: 30 * time.Second}

// Job is one queued or running script.
type Job struct {
	Argv     []string
	PID      int       // 0 unless running
	Start    time.Time // when it started, or when it is due
	Attempts int
}

// Runner is a bounded queue of scripts.
type Runner struct {
	dir     string
	report  func(event, payload string)
	ctx     context.Context
	cancel  context.CancelFunc
	waiters sync.WaitGroup

	mu      sync.Mutex
	timing  Timing
	jobs    []*Job // oldest first
	running int
}

// NewRunner returns a runner that starts scripts in dir, and tells report about those that fail.
// report must not call the runner.
func NewRunner(dir string, report func(event, payload string)) *Runner {
	ctx, cancel := context.WithCancel(context.Background())
	return &Runner{dir: dir, report: report, ctx: ctx, cancel: cancel, timing: DefaultTiming}
}

// Schedule queues a script. A full queue drops its oldest waiting job.
func (r *Runner) Schedule(argv ...string) {
	r.mu.Lock()
	defer r.mu.Unlock()
	if len(r.jobs) >= maxQueued {
		oldest := slices.IndexFunc(r.jobs, func(j *Job) bool { return j.PID == 0 })
		r.report("-script-dropped", r.jobs[oldest].Argv[0])
		r.jobs = slices.Delete(r.jobs, oldest, oldest+1)
	}
	r.jobs = append(r.jobs, &Job{Argv: argv, Start: time.Now()})
	if r.ctx.Err() == nil {
		r.waiters.Go(r.startDue) // the caller is busy with a failover
	}
}

// Pending lists the running and waiting jobs, oldest first.
func (r *Runner) Pending() []Job {
	r.mu.Lock()
	defer r.mu.Unlock()
	jobs := make([]Job, len(r.jobs))
	for i, job := range r.jobs {
		jobs[i] = *job
	}
	return jobs
}

// SetTiming applies to attempts that start from now on.
func (r *Runner) SetTiming(t Timing) {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.timing = t
}

// Close kills the running scripts and drops the others.
func (r *Runner) Close() {
	r.mu.Lock()
	r.cancel()
	r.mu.Unlock()
	r.waiters.Wait()
}

func (r *Runner) startDueLocked() {
	for _, job := range slices.Clone(r.jobs) {
		if r.running >= maxRunning || r.ctx.Err() != nil {
			return
		}
		if job.PID == 0 && !job.Start.After(time.Now()) {
			r.startLocked(job)
		}
	}
}

func (r *Runner) startLocked(job *Job) {
	ctx, cancel := context.WithTimeout(r.ctx, r.timing.MaxRuntime)
	cmd := exec.CommandContext(ctx, job.Argv[0], job.Argv[1:]...)
	// The path names a file, relative to dir; PATH is not searched.
	cmd.Path, cmd.Dir, cmd.Err = job.Argv[0], r.dir, nil
	// A process group of its own lets a timeout end the script's children too.
	cmd.SysProcAttr = &syscall.SysProcAttr{Setpgid: true}
	cmd.Cancel = func() error { return syscall.Kill(-cmd.Process.Pid, syscall.SIGKILL) }

	job.Attempts++
	if err := cmd.Start(); err != nil {
		cancel()
		r.giveUpLocked(job, 0, exitCannotRun)
		return
	}
	job.PID, job.Start = cmd.Process.Pid, time.Now()
	r.running++
	r.waiters.Go(func() {
		defer cancel()
		_ = cmd.Wait() // the outcome is in ProcessState
		r.finish(job, cmd.ProcessState, errors.Is(ctx.Err(), context.DeadlineExceeded))
	})
}

func (r *Runner) finish(job *Job, state *os.ProcessState, timedOut bool) {
	signal, code := 0, exitCannotRun
	if state != nil {
		code = state.ExitCode()
		if status, ok := state.Sys().(syscall.WaitStatus); ok && status.Signaled() {
			signal, code = int(status.Signal()), 0
		}
	}

	r.mu.Lock()
	defer r.mu.Unlock()
	if timedOut {
		r.report("-script-timeout", fmt.Sprintf("%s %d", job.Argv[0], job.PID))
	}
	r.running--
	job.PID = 0
	switch {
	case r.ctx.Err() != nil, signal == 0 && code == 0:
		r.removeLocked(job)
	case (signal != 0 || code == exitRetry) && job.Attempts < maxAttempts:
		delay := r.timing.RetryDelay << (job.Attempts - 1)
		job.Start = time.Now().Add(delay)
		time.AfterFunc(delay, r.startDue)
	default:
		r.giveUpLocked(job, signal, code)
	}
	r.startDueLocked()
}

func (r *Runner) startDue() {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.startDueLocked()
}

func (r *Runner) giveUpLocked(job *Job, signal, code int) {
	r.report("-script-error", fmt.Sprintf("%s %d %d", job.Argv[0], signal, code))
	r.removeLocked(job)
}

func (r *Runner) removeLocked(job *Job) {
	r.jobs = slices.DeleteFunc(r.jobs, func(j *Job) bool { return j == job })
}
