package acl

import (
	"crypto/sha256"
	"crypto/subtle"
	"encoding/hex"
	"errors"
	"fmt"
	"slices"
	"strings"
	"sync/atomic"
)

// DefaultName is the user that a new connection starts as.
const DefaultName = "default"

// User is a name with rules that may change. A connection keeps the pointer, and so sees each change.
type User struct {
	name    string
	rules   atomic.Pointer[rules]
	deleted atomic.Bool
}

// Name returns the user's name.
func (u *User) Name() string { return u.name }

// Unrestricted reports whether Check would allow everything, so that the caller need not find a request's keys.
func (u *User) Unrestricted() bool { return u.rules.Load().unrestricted }

// Deleted reports whether the user was removed. Its connections must be closed.
func (u *User) Deleted() bool { return u.deleted.Load() }

type digest [sha256.Size]byte

// rules are never changed once a User holds them.
type rules struct {
	enabled      bool
	noPassword   bool
	skipSanitize bool // only reported: payloads are always checked
	passwords    []digest
	selectors    []*selector // the first is the root, made of the rules outside parentheses
	unrestricted bool
}

var (
	errNoSuchPassword = errors.New("The password you are trying to remove from the user does not exist")
	errBadHash        = errors.New("The password hash must be exactly 64 characters and contain only lowercase hexadecimal characters")
	errBadName        = errors.New("Usernames can't contain spaces or null characters")
)

// ruleError is a rule that cannot be applied.
type ruleError struct {
	rule  string
	cause error
}

func (e *ruleError) Error() string {
	return fmt.Sprintf("Error in ACL SETUSER modifier '%s': %v", e.rule, e.cause)
}

// withoutSecrets words an error for a log. It quotes only rules that cannot be (part of) a password.
func withoutSecrets(err error) error {
	bad, ok := errors.AsType[*ruleError](err)
	switch {
	case !ok:
		return err
	case strings.ContainsAny(bad.rule[:1], "+-~%&"):
		return fmt.Errorf("rule %q: %w", bad.rule, bad.cause)
	}
	return fmt.Errorf("a rule, not shown as it may hold a password: %w", bad.cause)
}

// editor applies rules to a private copy.
type editor struct {
	rules
	newSelector func() *selector
}

// edit returns old, or a new user's rules if old is nil, with the changes applied.
func edit(old *rules, changes []string, newSelector func() *selector) (*rules, error) {
	changes, err := joinSelectors(changes)
	if err != nil {
		return nil, err
	}
	e := editor{newSelector: newSelector}
	if old == nil {
		e.reset()
	} else {
		e.rules = *old
		e.passwords, e.selectors = slices.Clone(old.passwords), slices.Clone(old.selectors)
		e.selectors[0] = old.selectors[0].clone()
	}
	for _, rule := range changes {
		if err := e.apply(rule); err != nil {
			return nil, &ruleError{rule, err}
		}
	}
	e.unrestricted = slices.ContainsFunc(e.selectors, (*selector).allowsEverything)
	return &e.rules, nil
}

// joinSelectors makes one rule of the words from "(" to ")".
func joinSelectors(words []string) ([]string, error) {
	var joined []string
	for len(words) > 0 {
		n := 1
		if strings.HasPrefix(words[0], "(") {
			n += slices.IndexFunc(words, func(w string) bool { return strings.HasSuffix(w, ")") })
		}
		if n == 0 {
			return nil, fmt.Errorf("Unmatched parenthesis in acl selector starting at '%s'.", words[0])
		}
		joined, words = append(joined, strings.Join(words[:n], " ")), words[n:]
	}
	return joined, nil
}

func (e *editor) reset() { e.rules = rules{selectors: []*selector{e.newSelector()}} }

func (e *editor) apply(rule string) error {
	switch strings.ToLower(rule) {
	case "":
	case "on":
		e.enabled = true
	case "off":
		e.enabled = false
	case "nopass":
		e.noPassword, e.passwords = true, nil
	case "resetpass":
		e.noPassword, e.passwords = false, nil
	case "sanitize-payload":
		e.skipSanitize = false
	case "skip-sanitize-payload":
		e.skipSanitize = true
	case "clearselectors":
		e.selectors = e.selectors[:1]
	case "reset":
		e.reset()
	default:
		return e.applyPrefixed(rule)
	}
	return nil
}

func (e *editor) applyPrefixed(rule string) error {
	switch kind, rest := rule[0], rule[1:]; kind {
	case '>', '<':
		return e.changePassword(sha256.Sum256([]byte(rest)), kind == '>')
	case '#', '!':
		hash, err := hex.DecodeString(rest)
		if err != nil || len(hash) != sha256.Size || rest != strings.ToLower(rest) {
			return errBadHash
		}
		return e.changePassword(digest(hash), kind == '#')
	case '(':
		return e.addSelector(strings.TrimSuffix(rest, ")"))
	}
	return e.selectors[0].apply(rule)
}

func (e *editor) changePassword(hash digest, add bool) error {
	i := slices.Index(e.passwords, hash)
	switch {
	case add && i < 0:
		e.noPassword, e.passwords = false, append(e.passwords, hash)
	case !add && i < 0:
		return errNoSuchPassword
	case !add:
		e.passwords = slices.Delete(e.passwords, i, i+1)
	}
	return nil
}

func (e *editor) addSelector(text string) error {
	s := e.newSelector()
	for _, rule := range strings.Fields(text) {
		if err := s.apply(rule); err != nil {
			return err
		}
	}
	// Such a rule would close the selector early when the user is saved and loaded.
	if slices.ContainsFunc(s.describe(), func(rule string) bool { return strings.HasSuffix(rule, ")") }) {
		return errSyntax
	}
	e.selectors = append(e.selectors, s)
	return nil
}

func (r *rules) accepts(password []byte) bool {
	hash, matches := sha256.Sum256(password), 0
	for _, known := range r.passwords {
		matches |= subtle.ConstantTimeCompare(hash[:], known[:])
	}
	return r.enabled && (r.noPassword || matches == 1)
}

func (r *rules) flags() []string {
	flags := []string{"off"}
	if r.enabled {
		flags[0] = "on"
	}
	if r.noPassword {
		flags = append(flags, "nopass")
	}
	if r.skipSanitize {
		return append(flags, "skip-sanitize-payload")
	}
	return append(flags, "sanitize-payload")
}

func (r *rules) hashes(prefix string) []string {
	var hashes []string
	for _, hash := range r.passwords {
		hashes = append(hashes, prefix+hex.EncodeToString(hash[:]))
	}
	return hashes
}

// describe returns words that rebuild the rules from nothing.
func (r *rules) describe() []string {
	words := slices.Concat(r.flags(), r.hashes("#"), r.selectors[0].describe())
	for _, s := range r.selectors[1:] {
		inner := s.describe()
		inner[0] = "(" + inner[0]
		inner[len(inner)-1] += ")"
		words = append(words, inner...)
	}
	return words
}
