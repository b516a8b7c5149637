package logging

import (
	"bytes"
	"context"
	"encoding/json"
	"fmt"
	"io"
	"os"
	"strconv"
	"strings"
	"time"

	"github.com/rs/zerolog"

	"picket/internal/config"
)

// A role is what the process is when it writes a line. It travels in the event's context.
type role string

const (
	primary  role = "primary"
	replica  role = "replica"
	sentinel role = "sentinel"

	roleField = "process_role"
)

type roleKey struct{}

func (r role) within(ctx context.Context) context.Context {
	return context.WithValue(ctx, roleKey{}, r)
}

// AsSentinel returns a logger whose legacy and logfmt lines say that a sentinel wrote them.
func AsSentinel(log zerolog.Logger) zerolog.Logger {
	return log.With().Ctx(sentinel.within(context.Background())).Logger()
}

func stampRole(e *zerolog.Event, _ zerolog.Level, _ string) {
	r, ok := e.GetCtx().Value(roleKey{}).(role)
	if !ok {
		r = primary
	}
	e.Str(roleField, string(r))
}

// A field is one member of an event.
type field struct {
	name  string
	value json.RawMessage
}

// text returns a string's contents, and any other value as JSON.
func (f field) text() string {
	s := string(f.value)
	_ = json.Unmarshal(f.value, &s) // leaves s alone unless the value is a string
	return s
}

// parseEvent returns the fields of one of zerolog's events, in order.
func parseEvent(event []byte) ([]field, error) {
	in := json.NewDecoder(bytes.NewReader(event))
	if _, err := in.Token(); err != nil {
		return nil, err
	}
	var fields []field
	for in.More() {
		key, err := in.Token()
		if err != nil {
			return nil, err
		}
		f := field{name: fmt.Sprint(key)}
		if err := in.Decode(&f.value); err != nil {
			return nil, err
		}
		fields = append(fields, f)
	}
	return fields, nil
}

// lineWriter turns events into Redis's lines, or into logfmt with Valkey's keys.
type lineWriter struct {
	out    io.Writer
	format config.LogFormat
	clock  config.LogTime
}

var (
	roleLetters = map[role]string{primary: "M", replica: "S", sentinel: "X"}
	levelMarks  = map[config.LogLevel]string{config.LogDebug: ".", config.LogVerbose: "-", config.LogNotice: "*", config.LogWarning: "#"}
)

func redisLevel(name string) config.LogLevel {
	switch name {
	case zerolog.LevelTraceValue:
		return config.LogDebug
	case zerolog.LevelDebugValue:
		return config.LogVerbose
	case zerolog.LevelInfoValue:
		return config.LogNotice
	}
	return config.LogWarning
}

func (w lineWriter) Write(event []byte) (int, error) {
	fields, err := parseEvent(event)
	if err != nil {
		return 0, err
	}
	var (
		who     role
		level   = config.LogNotice
		message string
		details strings.Builder
	)
	for _, f := range fields {
		switch f.name {
		case roleField:
			who = role(f.text())
		case zerolog.LevelFieldName:
			level = redisLevel(f.text())
		case zerolog.MessageFieldName:
			message = f.text()
		case zerolog.TimestampFieldName:
		default:
			fmt.Fprintf(&details, " %s=%s", f.name, word(f.text()))
		}
	}
	if w.format == config.LogLogfmt {
		_, err = fmt.Fprintf(w.out, "pid=%d role=%s timestamp=%q level=%s message=%q%s\n", os.Getpid(), who, w.now(), level, message, &details)
	} else {
		_, err = fmt.Fprintf(w.out, "%d:%s %s %s %s%s\n", os.Getpid(), roleLetters[who], w.now(), levelMarks[level], printable(message), &details)
	}
	return len(event), err
}

func (w lineWriter) now() string {
	switch now := time.Now(); w.clock {
	case config.LogTimeISO8601:
		return now.Format("2006-01-02T15:04:05.000-07:00")
	case config.LogTimeMilliseconds:
		return strconv.FormatInt(now.UnixMilli(), 10)
	default:
		return now.Format("02 Jan 2006 15:04:05.000")
	}
}

// word quotes a value that could be taken for more than one.
func word(s string) string {
	if s == "" || strings.ContainsFunc(s, func(r rune) bool { return !strconv.IsPrint(r) || strings.ContainsRune(` "=\`, r) }) {
		return strconv.Quote(s)
	}
	return s
}
