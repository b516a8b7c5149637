package config

import (
	"errors"
	"fmt"
	"io/fs"
	"math"
	"slices"
	"strconv"
	"strings"
	"time"
	"unicode"
)

const maxPort = 65535

// These texts reach clients through CONFIG SET, so they are Redis's.
var (
	errArgumentCount = errors.New("wrong number of arguments")
	errNotInteger    = errors.New("argument couldn't be parsed into an integer")
	errNotMemory     = errors.New("argument must be a memory value")
	errNotBoolean    = errors.New("argument must be 'yes' or 'no'")
)

// A value is the syntax of one directive, bound to the field that stores it.
type value struct {
	// parse applies one line's arguments. It never edits a slice or map in place, as copies share them.
	parse func(args []string, where string) error
	// lines gives the arguments of the lines that would restore the field.
	lines func() [][]string
	// reset, if set, empties a field to which each line adds.
	reset func()
	// show, if set, replaces the words of lines in CONFIG GET.
	show func() string
	// single values are one word, spaces and all, in CONFIG SET, a variable or YAML.
	single bool
}

func (v value) String() string {
	if v.show != nil {
		return v.show()
	}
	return strings.Join(slices.Concat(v.lines()...), " ")
}

func scalar(parse func(string) error, format func() string) value {
	return value{
		single: true,
		parse: func(args []string, _ string) error {
			if len(args) != 1 {
				return errArgumentCount
			}
			return parse(args[0])
		},
		lines: func() [][]string { return [][]string{{format()}} },
	}
}

func text(p *string) value { return checkedText(p, func(string) error { return nil }) }

func checkedText(p *string, check func(string) error) value {
	return scalar(func(s string) error {
		if err := check(s); err != nil {
			return err
		}
		*p = s
		return nil
	}, func() string { return *p })
}

func boolean(p *bool) value {
	return scalar(func(s string) error {
		switch strings.ToLower(s) {
		case "yes":
			*p = true
		case "no":
			*p = false
		default:
			return errNotBoolean
		}
		return nil
	}, func() string { return yesNo(*p) })
}

// negated is a boolean whose field is set by "no".
func negated(p *bool) value {
	return scalar(func(s string) error {
		yes := !*p
		err := boolean(&yes).parse([]string{s}, "")
		*p = !yes
		return err
	}, func() string { return yesNo(!*p) })
}

func yesNo(b bool) string {
	if b {
		return "yes"
	}
	return "no"
}

func enum[T ~string](p *T, allowed ...T) value {
	return scalar(func(s string) error {
		v := T(strings.ToLower(s))
		if !slices.Contains(allowed, v) {
			names := mapSlice(allowed, func(a T) string { return string(a) })
			return errNotOneOf(slices.DeleteFunc(names, func(n string) bool { return n == "" }))
		}
		*p = v
		return nil
	}, func() string { return string(*p) })
}

func errNotOneOf(names []string) error {
	return fmt.Errorf("argument(s) must be one of the following: %s", strings.Join(names, ", "))
}

func number[T int | int64](p *T, parse func(string, int64, int64) (int64, error), low, high int64) value {
	return scalar(func(s string) error {
		n, err := parse(s, low, high)
		if err == nil {
			*p = T(n)
		}
		return err
	}, func() string { return strconv.FormatInt(int64(*p), 10) })
}

func integer[T int | int64](p *T, low, high int64) value { return number(p, parseInteger, low, high) }

func count(p *int) value { return integer(p, 0, math.MaxInt64) }

func size[T int | int64](p *T, low int64) value { return number(p, parseSize, low, math.MaxInt64) }

// clamped accepts any count, and stores the nearest one within the bounds.
func clamped(p *int, low, high int64) value {
	return number(p, func(s string, low, high int64) (int64, error) {
		n, err := parseInteger(s, 0, math.MaxInt32)
		return min(max(n, low), high), err
	}, low, high)
}

// duration is a whole number of units. One too long for a time.Duration (292 years) saturates.
func duration(p *time.Duration, unit time.Duration, low int64) value {
	high := int64(math.MaxInt64)
	if unit >= time.Second {
		high = math.MaxInt32
	}
	return scalar(func(s string) error {
		n, err := parseInteger(s, low, high)
		if err == nil {
			*p = times(n, unit)
		}
		return err
	}, func() string { return strconv.FormatInt(int64(*p/unit), 10) })
}

func times(n int64, unit time.Duration) time.Duration {
	return time.Duration(min(n, int64(math.MaxInt64/unit))) * unit
}

func permissions(p *fs.FileMode) value {
	return scalar(func(s string) error {
		n, err := strconv.ParseUint(s, 8, 32)
		if err != nil || n > uint64(fs.ModePerm) {
			return errors.New("argument must be an octal number between 0 and 777 inclusive")
		}
		*p = fs.FileMode(n)
		return nil
	}, func() string { return strconv.FormatUint(uint64(*p), 8) })
}

func parseInteger(s string, low, high int64) (int64, error) {
	n, err := strconv.ParseInt(s, 10, 64)
	if err != nil || strconv.FormatInt(n, 10) != s {
		return 0, errNotInteger
	}
	return n, checkRange(n, low, high)
}

func checkRange(n, low, high int64) error {
	if n < low || n > high {
		return fmt.Errorf("argument must be between %d and %d inclusive", low, high)
	}
	return nil
}

var sizeUnits = map[string]int64{
	"": 1, "b": 1, "k": 1e3, "kb": 1 << 10, "m": 1e6, "mb": 1 << 20, "g": 1e9, "gb": 1 << 30,
}

func parseSize(s string, low, high int64) (int64, error) {
	digits := strings.TrimRightFunc(s, unicode.IsLetter)
	unit, ok := sizeUnits[strings.ToLower(s[len(digits):])]
	n, err := strconv.ParseUint(digits, 10, 63)
	if !ok || err != nil || int64(n) > math.MaxInt64/unit {
		return 0, errNotMemory
	}
	return int64(n) * unit, checkRange(int64(n)*unit, low, high)
}

func isSpaceOrControl(r rune) bool { return unicode.IsSpace(r) || unicode.IsControl(r) }

// checkHost keeps out of an address the characters that delimit it in INFO and in hello messages.
func checkHost(host string) error {
	if strings.ContainsFunc(host, isSpaceOrControl) || strings.Contains(host, ",") {
		return errors.New("a host cannot hold spaces, commas or control characters")
	}
	return nil
}

func checkPath(path string) error {
	if strings.ContainsFunc(path, unicode.IsControl) {
		return errors.New("a path cannot hold control characters")
	}
	return nil
}

func path(p *string) value { return checkedText(p, checkPath) }

func fileName(p *string, directive string) value {
	return checkedText(p, func(s string) error {
		if s == "" {
			return fmt.Errorf("%s can't be empty", directive)
		}
		if strings.ContainsAny(s, `/\`) || s == "." || s == ".." {
			return fmt.Errorf("%s can't be a path, just a filename", directive)
		}
		return checkPath(s)
	})
}

func mapSlice[T, U any](in []T, f func(T) U) []U {
	out := make([]U, len(in))
	for i, v := range in {
		out[i] = f(v)
	}
	return out
}
