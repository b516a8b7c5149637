package supervisor

import (
	"fmt"
	"maps"
	"math"
	"strconv"
	"strings"
	"time"

	"picket/internal/config"
	"picket/sentinel/internal/core"
	"picket/sentinel/internal/link"
	"picket/sentinel/internal/scripts"
	"picket/sentinel/internal/store"
)

const (
	errScriptsDenied core.ReplyError = "ERR Reconfiguration of scripts path is denied for security reasons. " +
		"Check the deny-scripts-reconfig configuration directive in your Sentinel configuration"
	masked = "******"
	// maxMillis, about 24 days, leaves room for the multiples of a period that the core takes.
	maxMillis = math.MaxInt32
)

func replyErrorf(format string, args ...any) error {
	return core.ReplyError(fmt.Sprintf(format, args...))
}

func parseCount(text string, least int, into *int) bool {
	n, err := strconv.ParseInt(text, 10, 32)
	*into = int(n)
	return err == nil && *into >= least
}

func parseMillis(text string, least int64, into *time.Duration) bool {
	n, err := strconv.ParseInt(text, 10, 64)
	*into = time.Duration(n) * time.Millisecond
	return err == nil && least <= n && n <= maxMillis
}

// groupEdit is a SENTINEL SET being worked out. Nothing is applied unless all of it is valid.
type groupEdit struct {
	settings  core.Settings
	access    link.Access
	config    *config.Sentinel
	reconnect bool
	notices   []string
}

// Set applies the options of SENTINEL SET.
func (s *Supervisor) Set(name string, args []string) error {
	return s.change(func(now core.Time) error {
		view, ok := s.core.Group(now, name)
		if !ok {
			return core.ErrNoSuchGroup
		}
		edit := groupEdit{settings: view.Settings, access: s.access[name], config: s.opts.Config}
		for len(args) > 0 {
			taken, err := edit.take(args)
			if err != nil {
				return err
			}
			args = args[taken:]
		}
		if err := s.core.Configure(now, name, edit.settings); err != nil {
			return err
		}
		s.access[name] = edit.access
		if edit.reconnect {
			s.core.Reconnect(now, name)
		}
		for _, notice := range edit.notices {
			s.core.Announce(name, "+set", notice)
		}
		return nil
	})
}

// take reads the option at the front of args, and returns how many words it spans.
func (e *groupEdit) take(args []string) (int, error) {
	option, size := strings.ToLower(args[0]), 2
	if option == "rename-command" {
		size = 3
	}
	unknown := replyErrorf("ERR Unknown option or number of arguments for SENTINEL SET '%s'", args[0])
	if len(args) < size {
		return 0, unknown
	}

	value, shown, valid := args[1], strings.Join(args[1:size], " "), true
	var err error
	switch option {
	case "quorum":
		valid = parseCount(value, 1, &e.settings.Quorum)
	case "parallel-syncs":
		valid = parseCount(value, 1, &e.settings.ParallelSyncs)
	case "down-after-milliseconds":
		valid = parseMillis(value, 1, &e.settings.DownAfter)
	case "failover-timeout":
		valid = parseMillis(value, 1, &e.settings.FailoverTimeout)
	case "master-reboot-down-after-period", "primary-reboot-down-after-period":
		valid = parseMillis(value, 0, &e.settings.RebootDownAfter)
	case "failover-on-refusal":
		e.settings.IgnoreRefusals = strings.EqualFold(value, "no")
		valid = e.settings.IgnoreRefusals || strings.EqualFold(value, "yes")
	case "notification-script":
		err = e.setScript(&e.settings.NotificationScript, value, "Notification")
	case "client-reconfig-script":
		err = e.setScript(&e.settings.ReconfigScript, value, "Client reconfiguration")
	case "auth-user":
		e.access.User, e.reconnect = value, true
	case "auth-pass":
		e.access.Password, e.reconnect, shown = value, true, masked
	case "rename-command":
		// The new name of a command serves as a password for it.
		valid, shown = e.rename(value, args[2]), value+" "+masked
	default:
		return 0, unknown
	}
	if !valid {
		return 0, replyErrorf("ERR Invalid argument '%s' for SENTINEL SET '%s'", value, args[0])
	}
	e.notices = append(e.notices, option+" "+shown)
	return size, err
}

func (e *groupEdit) setScript(into *string, path, kind string) error {
	if e.config.DenyScriptsReconfig {
		return errScriptsDenied
	}
	if path != "" && config.CheckScript(e.config.Path(path)) != nil {
		return replyErrorf("ERR %s script seems non existing or non executable", kind)
	}
	*into = path
	return nil
}

// rename copies the map, which open links are reading.
func (e *groupEdit) rename(command, renamed string) bool {
	renames := map[string]string{}
	maps.Copy(renames, e.access.Renames)
	renames[strings.ToUpper(command)] = renamed
	if strings.EqualFold(command, renamed) {
		delete(renames, strings.ToUpper(command))
	}
	e.access.Renames, e.reconnect = renames, true
	return command != "" && renamed != ""
}

// Globals returns the settings of SENTINEL CONFIG.
func (s *Supervisor) Globals() store.Globals {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.globals
}

// SetGlobals applies edit to the settings of SENTINEL CONFIG, unless it fails.
func (s *Supervisor) SetGlobals(edit func(*store.Globals) error) error {
	return s.change(func(now core.Time) error {
		before, after := s.globals, s.globals
		if err := edit(&after); err != nil {
			return err
		}
		if after.AnnounceIP != "" && !isWord(after.AnnounceIP) {
			return errBadHost
		}
		s.globals = after
		s.level.Set(after.Loglevel)
		s.core.SetOptions(s.coreOptions())
		if after.User != before.User || after.Password != before.Password {
			s.core.Reconnect(now, "")
		}
		return nil
	})
}

// tunables are the periods of SENTINEL DEBUG.
type tunables struct {
	core                       core.Timing
	scripts                    scripts.Timing
	downAfter, failoverTimeout time.Duration
}

func defaultTunables() tunables {
	defaults := core.DefaultSettings(1)
	return tunables{core.DefaultTiming(), scripts.DefaultTiming, defaults.DownAfter, defaults.FailoverTimeout}
}

type tunable struct {
	name   string
	period *time.Duration
}

// table is in Redis's order. There is no TILT mode here, so its two periods stay zero.
func (t *tunables) table() []tunable {
	return []tunable{
		{"INFO-PERIOD", &t.core.InfoPeriod},
		{"PING-PERIOD", &t.core.PingPeriod},
		{"ASK-PERIOD", &t.core.AskPeriod},
		{"PUBLISH-PERIOD", &t.core.PublishPeriod},
		{"DEFAULT-DOWN-AFTER", &t.downAfter},
		{"DEFAULT-FAILOVER-TIMEOUT", &t.failoverTimeout},
		{"TILT-TRIGGER", new(time.Duration)},
		{"TILT-PERIOD", new(time.Duration)},
		{"SLAVE-RECONF-TIMEOUT", &t.core.ReconfTimeout},
		{"MIN-LINK-RECONNECT-PERIOD", &t.core.MinLinkReconnect},
		{"ELECTION-TIMEOUT", &t.core.ElectionTimeout},
		{"SCRIPT-MAX-RUNTIME", &t.scripts.MaxRuntime},
		{"SCRIPT-RETRY-DELAY", &t.scripts.RetryDelay},
	}
}

func (t *tunables) set(args []string) error {
	for _, entry := range t.table() {
		if len(args) < 2 || !strings.EqualFold(entry.name, args[0]) {
			continue
		}
		if !parseMillis(args[1], 1, entry.period) {
			return replyErrorf("ERR Invalid argument '%s' for SENTINEL DEBUG '%s'", args[1], args[0])
		}
		return nil
	}
	return replyErrorf("ERR Unknown option or number of arguments for SENTINEL DEBUG '%s'", args[0])
}

// Periods answers SENTINEL DEBUG, in milliseconds.
func (s *Supervisor) Periods() []core.Field {
	s.mu.Lock()
	defer s.mu.Unlock()
	var fields []core.Field
	for _, entry := range s.tunables.table() {
		fields = append(fields, core.Field{Name: entry.name, Value: strconv.FormatInt(entry.period.Milliseconds(), 10)})
	}
	return fields
}

// SetPeriods applies the name and value pairs of SENTINEL DEBUG.
func (s *Supervisor) SetPeriods(args []string) (err error) {
	s.step(func(core.Time) {
		edit, tilt := s.tunables, false
		for ; len(args) > 0; args = args[2:] {
			if err = edit.set(args); err != nil {
				return
			}
			tilt = tilt || strings.HasPrefix(strings.ToUpper(args[0]), "TILT-")
		}
		s.tunables = edit
		s.core.SetTiming(edit.core)
		s.scripts.SetTiming(edit.scripts)
		if tilt {
			s.journal.record(core.Event{Level: core.Notice, Type: "+no-effect", Payload: "tilt-trigger and tilt-period: after a pause Picket probes afresh, and has no TILT mode"})
		}
	})
	return err
}
