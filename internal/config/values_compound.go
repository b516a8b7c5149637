package config

import (
	"errors"
	"fmt"
	"io/fs"
	"math"
	"net"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"time"
)

const maxBindAddresses = 16

// words is a value of one line with any number of arguments. A lone "" means none.
func words(parse func([]string) error, format func() []string) value {
	return value{
		parse: func(args []string, _ string) error {
			if len(args) == 0 {
				return errArgumentCount
			}
			if len(args) == 1 && args[0] == "" {
				args = nil
			}
			return parse(args)
		},
		lines: func() [][]string {
			if args := format(); len(args) > 0 {
				return [][]string{args}
			}
			return [][]string{{""}}
		},
	}
}

func bindAddresses(p *[]string) value {
	return words(func(args []string) error {
		if len(args) > maxBindAddresses {
			return errors.New("Too many bind addresses specified.")
		}
		for _, a := range args {
			if err := checkHost(a); err != nil {
				return err
			}
		}
		*p = slices.Clone(args)
		return nil
	}, func() []string { return *p })
}

// directory resolves each value against the one before it, as a series of chdir calls would.
func directory(c *Common) value {
	return scalar(func(s string) error {
		if err := checkPath(s); err != nil {
			return err
		}
		dir := c.Path(s)
		info, err := os.Stat(dir)
		var pathErr *fs.PathError
		switch {
		case errors.As(err, &pathErr):
			return fmt.Errorf("%q: %w", dir, pathErr.Err)
		case err != nil:
			return err
		case !info.IsDir():
			return fmt.Errorf("%q is not a directory", dir)
		}
		c.Dir = filepath.Clean(dir)
		return nil
	}, func() string { return c.Dir })
}

func checkHTTPListen(s string) error {
	if s == "" {
		return nil
	}
	host, port, err := net.SplitHostPort(s)
	if err != nil {
		port = s
	}
	if _, err := parseInteger(port, 0, maxPort); err != nil {
		return errors.New("argument must be a port or host:port")
	}
	return checkHost(host)
}

func parseAddress(host, port string, lowestPort int64) (Address, error) {
	if host == "" {
		return Address{}, errors.New("the host is empty")
	}
	if err := checkHost(host); err != nil {
		return Address{}, err
	}
	n, err := parseInteger(port, lowestPort, maxPort)
	if err != nil {
		return Address{}, fmt.Errorf("port: %w", err)
	}
	return Address{Host: host, Port: int(n)}, nil
}

func (a Address) words() []string { return []string{a.Host, strconv.Itoa(a.Port)} }

// String returns host:port, with brackets around an IPv6 address.
func (a Address) String() string { return net.JoinHostPort(a.Host, strconv.Itoa(a.Port)) }

func primaryAddress(p *Address) value {
	return value{
		parse: func(args []string, _ string) error {
			if len(args) != 2 {
				return errors.New("wrong number of arguments: expected <host> <port>")
			}
			if strings.EqualFold(args[0], "no") && strings.EqualFold(args[1], "one") {
				*p = Address{}
				return nil
			}
			a, err := parseAddress(args[0], args[1], 0)
			if err == nil {
				*p = a
			}
			return err
		},
		lines: func() [][]string {
			if !p.IsSet() {
				return nil
			}
			return [][]string{p.words()}
		},
	}
}

func saveRules(p *[]SaveRule) value {
	errInvalid := errors.New("Invalid save parameters")
	v := words(func(args []string) error {
		if len(args)%2 != 0 {
			return errInvalid
		}
		var rules []SaveRule
		if len(args) > 0 {
			rules = slices.Clip(*p)
		}
		for pair := range slices.Chunk(args, 2) {
			seconds, err1 := parseInteger(pair[0], 1, math.MaxInt64)
			changes, err2 := parseInteger(pair[1], 0, math.MaxInt64)
			if err1 != nil || err2 != nil {
				return errInvalid
			}
			rules = append(rules, SaveRule{After: times(seconds, time.Second), Changes: changes})
		}
		*p = rules
		return nil
	}, nil)
	parse := v.parse
	v.parse = func(args []string, where string) error {
		if len(args) == 0 {
			args = []string{""} // a bare `save` is `save ""`
		}
		return parse(args, where)
	}
	v.reset = func() { *p = nil }
	v.lines = func() [][]string {
		if len(*p) == 0 {
			return [][]string{{""}}
		}
		return mapSlice(*p, func(r SaveRule) []string { return []string{seconds(r.After), decimal(r.Changes)} })
	}
	return v
}

func decimal(n int64) string { return strconv.FormatInt(n, 10) }

func seconds(d time.Duration) string { return decimal(int64(d / time.Second)) }

func outputBufferLimits(p *OutputBufferLimits) value {
	const wordsPerClass = 4
	line := func(class string, l OutputBufferLimit) []string {
		return []string{class, decimal(l.Hard), decimal(l.Soft), seconds(l.SoftTime)}
	}
	return value{
		parse: func(args []string, _ string) error {
			if len(args) == 0 || len(args)%wordsPerClass != 0 {
				return errors.New("Wrong number of arguments in buffer limit configuration.")
			}
			limits := *p
			for class := range slices.Chunk(args, wordsPerClass) {
				if err := limits.parseClass(class); err != nil {
					return err
				}
			}
			*p = limits
			return nil
		},
		lines: func() [][]string {
			return [][]string{line("normal", p.Normal), line("replica", p.Replica), line("pubsub", p.Pubsub)}
		},
		show: func() string {
			return strings.Join(slices.Concat(line("normal", p.Normal), line("slave", p.Replica), line("pubsub", p.Pubsub)), " ")
		},
	}
}

func (l *OutputBufferLimits) parseClass(args []string) error {
	classes := map[string]*OutputBufferLimit{"normal": &l.Normal, "replica": &l.Replica, "slave": &l.Replica, "pubsub": &l.Pubsub}
	limit := classes[strings.ToLower(args[0])]
	if limit == nil {
		return errors.New("Invalid client class specified in buffer limit configuration.")
	}
	hard, err1 := parseSize(args[1], 0, math.MaxInt64)
	soft, err2 := parseSize(args[2], 0, math.MaxInt64)
	softSeconds, err3 := parseInteger(args[3], 0, math.MaxInt64)
	if errors.Join(err1, err2, err3) != nil {
		return errors.New("Error in hard, soft or soft_seconds setting in buffer limit configuration.")
	}
	*limit = OutputBufferLimit{Hard: hard, Soft: soft, SoftTime: times(softSeconds, time.Second)}
	return nil
}

// users lets a later line replace an earlier user only from another file,
// which is how a rewrite overrides a user that an included file declares.
func users(p *[]User) value {
	file := func(where string) string { return strings.TrimRight(where, "0123456789") }
	return value{
		parse: func(args []string, where string) error {
			if len(args) == 0 {
				return errArgumentCount
			}
			user := User{Name: args[0], Rules: slices.Clone(args[1:]), Where: where}
			list := slices.Clone(*p)
			switch i := slices.IndexFunc(list, func(u User) bool { return u.Name == user.Name }); {
			case i < 0:
				list = append(list, user)
			case file(list[i].Where) == file(where):
				return fmt.Errorf("user %q is already declared at %s", user.Name, list[i].Where)
			default:
				list[i] = user
			}
			*p = list
			return nil
		},
		lines: func() [][]string {
			return mapSlice(*p, func(u User) []string { return append([]string{u.Name}, u.Rules...) })
		},
	}
}

func renames(p *[]Rename) value {
	return value{
		parse: func(args []string, where string) error {
			if len(args) != 2 {
				return errArgumentCount
			}
			*p = append(slices.Clip(*p), Rename{From: args[0], To: args[1], Where: where})
			return nil
		},
		lines: func() [][]string {
			return mapSlice(*p, func(r Rename) []string { return []string{r.From, r.To} })
		},
	}
}

func shutdownFlags(p *ShutdownFlags) value {
	names := []string{"default", "save", "nosave", "now", "force"}
	fields := func(f *ShutdownFlags) []*bool { return []*bool{new(bool), &f.Save, &f.NoSave, &f.Now, &f.Force} }
	return words(func(args []string) error {
		var flags ShutdownFlags
		for _, arg := range args {
			i := slices.Index(names, strings.ToLower(arg))
			if i < 0 {
				return errNotOneOf(names)
			}
			*fields(&flags)[i] = true
		}
		if flags.Save && flags.NoSave {
			return errors.New("shutdown options SAVE and NOSAVE can't be used simultaneously")
		}
		*p = flags
		return nil
	}, func() []string {
		var set []string
		for i, field := range fields(p) {
			if *field {
				set = append(set, names[i])
			}
		}
		if set == nil {
			return names[:1]
		}
		return set
	})
}

func sizeOrPercent(p *SizeOrPercent) value {
	return scalar(func(s string) error {
		if digits, ok := strings.CutSuffix(s, "%"); ok {
			n, err := parseInteger(digits, 0, 100)
			if err != nil {
				return errors.New("percentage argument must be less or equal to 100")
			}
			*p = SizeOrPercent{Percent: int(n)}
			return nil
		}
		n, err := parseSize(s, 0, math.MaxInt64)
		if err != nil {
			return errors.New("argument must be a memory or percent value")
		}
		*p = SizeOrPercent{Bytes: n}
		return nil
	}, func() string {
		if p.Percent != 0 {
			return strconv.Itoa(p.Percent) + "%"
		}
		return decimal(p.Bytes)
	})
}

func percentiles(p *[]float64) value {
	return words(func(args []string) error {
		list := make([]float64, len(args))
		for i, arg := range args {
			f, err := strconv.ParseFloat(arg, 64)
			if err != nil || math.IsNaN(f) {
				return errors.New("Invalid latency-tracking-info-percentiles parameters")
			}
			if f < 0 || f > 100 {
				return errors.New("latency-tracking-info-percentiles parameters should sit between [0.0,100.0]")
			}
			list[i] = f
		}
		*p = list
		return nil
	}, func() []string {
		return mapSlice(*p, func(f float64) string { return strconv.FormatFloat(f, 'f', -1, 64) })
	})
}

type eventLetter struct {
	letter  rune
	classes KeyspaceEvents
}

// eventLetters is in the order in which Redis prints them.
var eventLetters = []eventLetter{
	{'A', EventAll}, {'g', EventGeneric}, {'$', EventString}, {'l', EventList}, {'s', EventSet},
	{'h', EventHash}, {'z', EventZset}, {'x', EventExpired}, {'e', EventEvicted}, {'t', EventStream},
	{'d', EventModule}, {'n', EventNew}, {'K', EventKeyspace}, {'E', EventKeyevent}, {'m', EventKeyMiss},
}

func keyspaceEvents(p *KeyspaceEvents) value {
	return scalar(func(s string) error {
		var events KeyspaceEvents
		for _, r := range s {
			i := slices.IndexFunc(eventLetters, func(e eventLetter) bool { return e.letter == r })
			if i < 0 {
				return errors.New("Invalid event class character. Use 'Ag$lshzxeKEtmdn'.")
			}
			events |= eventLetters[i].classes
		}
		*p = events
		return nil
	}, func() string { return p.String() })
}

// String returns the letters of notify-keyspace-events.
func (e KeyspaceEvents) String() string {
	var letters []rune
	for _, l := range eventLetters {
		if e&l.classes == l.classes {
			letters = append(letters, l.letter)
			e &^= l.classes
		}
	}
	return string(letters)
}

// TLSVersions are the words of tls-protocols, oldest first, in lower case.
var TLSVersions = []string{"tlsv1", "tlsv1.1", "tlsv1.2", "tlsv1.3"}

func checkTLSProtocols(s string) error {
	for _, name := range strings.Fields(strings.ToLower(s)) {
		if !slices.Contains(TLSVersions, name) {
			return errNotOneOf([]string{"TLSv1", "TLSv1.1", "TLSv1.2", "TLSv1.3"})
		}
	}
	return nil
}

// SyslogFacilities are the values of syslog-facility.
var SyslogFacilities = []string{"user", "local0", "local1", "local2", "local3", "local4", "local5", "local6", "local7"}
