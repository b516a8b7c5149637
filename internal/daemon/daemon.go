// Package daemon makes a program behave as a service: background, pid file, init system, signals.
package daemon

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"os/exec"
	"os/signal"
	"strconv"
	"sync"
	"syscall"

	systemd "github.com/coreos/go-systemd/v22/daemon"
	"github.com/rs/zerolog"

	"picket/internal/config"
)

const (
	// childMarker tells a process that it is the background copy, and that reportFD leads to its parent.
	childMarker = "_PICKET_DAEMON_CHILD"
	reportFD    = 3
	startedOK   = "\x00"

	defaultPidfile = "/var/run/redis.pid"
)

// ErrInterrupted is the cause of a SignalContext that SIGINT ended, as opposed to SIGTERM.
var ErrInterrupted = fmt.Errorf("interrupted: %w", context.Canceled)

// SignalContext returns a context that ends at SIGINT or SIGTERM.
func SignalContext(parent context.Context) (context.Context, context.CancelFunc) {
	ctx, cancel := context.WithCancelCause(parent)
	signals := make(chan os.Signal, 1)
	signal.Notify(signals, os.Interrupt, syscall.SIGTERM)
	go func() {
		select {
		case received := <-signals:
			cancel(map[os.Signal]error{os.Interrupt: ErrInterrupted}[received])
		case <-ctx.Done():
		}
	}()
	return ctx, func() { signal.Stop(signals); cancel(nil) }
}

// Service is the running process, as the system sees it.
type Service struct {
	stopping sync.Once
	cfg      *config.Common
	init     config.Supervised // never auto
	parent   *os.File          // set in the background copy until it has reported
	pidfile  string            // set once written
}

// New looks at how the process was started.
func New(cfg *config.Common) *Service {
	s := &Service{cfg: cfg, init: initSystem(cfg.Supervised)}
	if os.Getenv(childMarker) != "" {
		_ = os.Unsetenv(childMarker)
		syscall.CloseOnExec(reportFD)
		s.parent = os.NewFile(reportFD, "parent")
	}
	return s
}

func initSystem(wanted config.Supervised) config.Supervised {
	switch {
	case os.Getenv("UPSTART_JOB") != "" && (wanted == config.SupervisedUpstart || wanted == config.SupervisedAuto):
		return config.SupervisedUpstart
	case os.Getenv("NOTIFY_SOCKET") != "" && (wanted == config.SupervisedSystemd || wanted == config.SupervisedAuto):
		return config.SupervisedSystemd
	}
	return config.SupervisedNo
}

// MustDetach reports whether this process should call Detach and exit. A supervised one stays.
func (s *Service) MustDetach() bool {
	return s.cfg.Daemonize && s.parent == nil && s.init == config.SupervisedNo
}

// Detach runs the same command line in the background, since Go cannot fork.
// It returns when that copy is listening, or with the reason why it could not start.
func Detach(stdin io.Reader) error {
	self, err := os.Executable()
	if err != nil {
		return err
	}
	report, reportEnd, err := os.Pipe()
	if err != nil {
		return err
	}
	defer report.Close()
	child := &exec.Cmd{
		Path: self, Args: os.Args, Env: append(os.Environ(), childMarker+"=1"), Stdin: stdin,
		ExtraFiles: []*os.File{reportEnd}, SysProcAttr: &syscall.SysProcAttr{Setsid: true},
	}
	if err := cmp.Or(child.Start(), reportEnd.Close()); err != nil {
		return err
	}
	outcome, err := io.ReadAll(report)
	if err != nil || string(outcome) == startedOK {
		return err
	}
	return errors.New(cmp.Or(string(outcome), "the background process ended while starting"))
}

// Listening writes the pid file and lets a waiting parent exit.
func (s *Service) Listening(log zerolog.Logger) {
	if wanted := s.cfg.Supervised; wanted != s.init && wanted != config.SupervisedAuto {
		log.Warn().Msgf("supervised %s has no effect: the process was not started by %[1]s", wanted)
	}
	path := s.cfg.Path(s.cfg.Pidfile)
	if path == "" && s.parent != nil {
		path = defaultPidfile
	}
	if path != "" {
		if err := os.WriteFile(path, []byte(strconv.Itoa(os.Getpid())+"\n"), 0o644); err != nil {
			log.Warn().Err(err).Msg("Cannot write the pid file")
		} else {
			s.pidfile = path
		}
	}
	s.report(startedOK)
}

// Ready tells the init system that clients can be served.
func (s *Service) Ready() {
	if s.init == config.SupervisedUpstart {
		_ = syscall.Kill(os.Getpid(), syscall.SIGSTOP) // upstart's "expect stop"
	}
	s.notify("STATUS=Ready to accept connections\n" + systemd.SdNotifyReady)
}

// Stopping tells the init system that a shutdown has begun.
func (s *Service) Stopping() { s.stopping.Do(func() { s.notify(systemd.SdNotifyStopping) }) }

// Finish removes the pid file, and tells a parent that still waits why the start failed.
func (s *Service) Finish(err error) {
	if s.pidfile != "" {
		_ = os.Remove(s.pidfile)
	}
	if err != nil {
		s.report(err.Error())
	}
}

func (s *Service) notify(state string) {
	if s.init == config.SupervisedSystemd {
		_, _ = systemd.SdNotify(false, state) // systemd acts on a silent service by itself
	}
}

func (s *Service) report(outcome string) {
	if s.parent != nil {
		_, _ = s.parent.WriteString(outcome)
		_ = s.parent.Close()
		s.parent = nil
	}
}
