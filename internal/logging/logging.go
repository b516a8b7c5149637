// Package logging builds the log that the directives ask for.
//
// Redis's levels are zerolog's Warn (warning), Info (notice), Debug (verbose) and Trace (debug).
package logging

import (
	"fmt"
	"io"
	"log/syslog"
	"os"
	"slices"
	"strconv"
	"strings"
	"sync/atomic"
	"time"

	"github.com/mattn/go-isatty"
	"github.com/rs/zerolog"

	"picket/internal/config"
)

const (
	textTime = "2006-01-02 15:04:05.000"
	jsonTime = "2006-01-02T15:04:05.000Z07:00"
)

// Level is a loglevel that can change while loggers use it: pass it to zerolog.Logger.Sample.
type Level struct{ lowest atomic.Int32 }

// NewLevel returns a Level set to level.
func NewLevel(level config.LogLevel) *Level {
	l := &Level{}
	l.Set(level)
	return l
}

// Set changes the level.
func (l *Level) Set(level config.LogLevel) {
	l.lowest.Store(int32(map[config.LogLevel]zerolog.Level{
		config.LogDebug: zerolog.TraceLevel, config.LogVerbose: zerolog.DebugLevel, config.LogNotice: zerolog.InfoLevel,
		config.LogWarning: zerolog.WarnLevel, config.LogNothing: zerolog.Disabled,
	}[level]))
}

// Sample implements zerolog.Sampler.
func (l *Level) Sample(level zerolog.Level) bool { return int32(level) >= l.lowest.Load() }

// Open returns the process's logger. It writes to stdout unless logfile is set.
func Open(cfg *config.Common, stdout io.Writer) (zerolog.Logger, error) {
	out := stdout
	if cfg.Logfile != "" {
		out = logFile(cfg.Path(cfg.Logfile))
		if _, err := out.Write(nil); err != nil {
			return zerolog.Nop(), fmt.Errorf("logfile: %w", err)
		}
	}
	hooks := []zerolog.Hook{zerolog.HookFunc(stamp)}
	switch cfg.LogFormat {
	case config.LogText:
		out = textWriter(out)
	case config.LogLegacy, config.LogLogfmt:
		out = lineWriter{out: out, format: cfg.LogFormat, clock: cfg.LogTime}
		hooks = append(hooks, zerolog.HookFunc(stampRole))
	case config.LogJSON: // zerolog's own
	}
	out = zerolog.SyncWriter(out)
	var syslogErr error
	if cfg.SyslogEnabled {
		var w *syslog.Writer
		if w, syslogErr = syslog.New(facility(cfg.SyslogFacility), cfg.SyslogIdent); syslogErr == nil {
			out = zerolog.MultiLevelWriter(out, zerolog.SyslogLevelWriter(w))
		}
	}
	log := zerolog.New(out).Hook(hooks...).Sample(NewLevel(cfg.Loglevel))
	if syslogErr != nil {
		log.Warn().Err(syslogErr).Msg("syslog-enabled has no effect: syslog cannot be reached")
	}
	return log, nil
}

// stamp adds the time to the millisecond, without touching zerolog's global format.
func stamp(e *zerolog.Event, _ zerolog.Level, _ string) {
	e.Str(zerolog.TimestampFieldName, time.Now().Format(jsonTime))
}

func facility(name string) syslog.Priority {
	const step = syslog.LOG_LOCAL1 - syslog.LOG_LOCAL0
	if local := slices.Index(config.SyslogFacilities[1:], name); local >= 0 {
		return syslog.LOG_LOCAL0 + syslog.Priority(local)*step
	}
	return syslog.LOG_USER
}

// logFile is opened for each line, as Redis does it, so that rotating it needs no signal.
type logFile string

func (path logFile) Write(line []byte) (int, error) {
	f, err := os.OpenFile(string(path), os.O_WRONLY|os.O_APPEND|os.O_CREATE, 0o666)
	if err != nil {
		return 0, err
	}
	defer f.Close()
	return f.Write(line)
}

func textWriter(out io.Writer) io.Writer {
	f, isFile := out.(*os.File)
	return zerolog.ConsoleWriter{
		Out:        out,
		NoColor:    !isFile || !isatty.IsTerminal(f.Fd()),
		TimeFormat: textTime,
		// The console writer quotes fields that need it, but prints the message as it is.
		FormatPrepare: func(event map[string]any) error {
			if message, ok := event[zerolog.MessageFieldName].(string); ok {
				event[zerolog.MessageFieldName] = printable(message)
			}
			return nil
		},
	}
}

// printable escapes whatever could start a new line or steer a terminal.
func printable(s string) string {
	var b strings.Builder
	for _, r := range s {
		if strconv.IsPrint(r) {
			b.WriteRune(r)
		} else {
			b.WriteString(strings.Trim(strconv.QuoteRune(r), "'"))
		}
	}
	return b.String()
}
