package acl

import (
	"errors"
	"fmt"
	"maps"
	"os"
	"slices"
	"strings"
	"sync"

	"github.com/rs/zerolog"

	"picket/internal/config"
)

// Registry is a program's users, and its log of refusals.
type Registry struct {
	catalog     *catalog
	defaultUser *User
	file        string // aclfile, resolved at the start
	log         denialLog

	mu          sync.Mutex
	users       map[string]*User
	allChannels bool // acl-pubsub-default
	requirepass string
}

// New returns the users that the settings declare.
func New(commands []Command, cfg *config.Common) (*Registry, error) {
	r := &Registry{catalog: newCatalog(commands), defaultUser: &User{name: DefaultName}, file: cfg.Path(cfg.Aclfile)}
	r.users = map[string]*User{DefaultName: r.defaultUser}
	r.defaultUser.rules.Store(r.implicitDefault())
	r.Configure(cfg)
	if r.file == "" {
		return r, r.replaceUsers(cfg.Users)
	}
	declared, err := r.readFile()
	if err != nil {
		return r, err
	}
	return r, r.replaceUsers(declared)
}

// Configure applies changes to requirepass, acllog-max-len and acl-pubsub-default.
func (r *Registry) Configure(cfg *config.Common) {
	r.log.resize(cfg.AcllogMaxLen)
	r.mu.Lock()
	defer r.mu.Unlock()
	r.allChannels = cfg.ACLPubsubDefault == config.AllChannels
	if cfg.Requirepass != r.requirepass {
		r.setPasswordLocked(cfg.Requirepass)
	}
}

// SetPassword makes password the default user's only one, as CONFIG SET requirepass does even
// when it repeats the old value. An empty one lets anyone in.
func (r *Registry) SetPassword(password string) {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.setPasswordLocked(password)
}

func (r *Registry) setPasswordLocked(password string) {
	r.requirepass = password
	r.defaultUser.rules.Store(r.mustEdit(r.defaultUser.rules.Load(), "resetpass", r.passwordRule()))
}

func (r *Registry) passwordRule() string {
	if r.requirepass == "" {
		return "nopass"
	}
	return ">" + r.requirepass
}

// implicitDefault is the default user when no line declares it.
func (r *Registry) implicitDefault() *rules {
	return r.mustEdit(nil, "on", r.passwordRule(), "~*", "&*", "+@all")
}

func (r *Registry) mustEdit(old *rules, changes ...string) *rules {
	edited, err := edit(old, changes, r.newSelector)
	if err != nil {
		panic("acl: " + withoutSecrets(err).Error())
	}
	return edited
}

func (r *Registry) newSelector() *selector { return newSelector(r.catalog, r.allChannels) }

// Default returns the user that a new connection starts as.
func (r *Registry) Default() *User { return r.defaultUser }

// LoginRequired reports whether a connection must authenticate before it acts as the default user.
func (r *Registry) LoginRequired() bool {
	rules := r.defaultUser.rules.Load()
	return !rules.enabled || !rules.noPassword
}

// Passwordless reports whether the default user has no password, which is what protected mode guards.
func (r *Registry) Passwordless() bool { return r.defaultUser.rules.Load().noPassword }

// WarnIfRequirepassIsIgnored says so if a declared default user overrides that directive.
func (r *Registry) WarnIfRequirepassIsIgnored(log zerolog.Logger) {
	r.mu.Lock()
	defer r.mu.Unlock()
	rules := r.defaultUser.rules.Load()
	if r.requirepass != "" && (rules.noPassword || !rules.accepts([]byte(r.requirepass))) {
		log.Warn().Msg("requirepass has no effect: a `user default` line overrides it")
	}
}

// Find returns a user, or nil.
func (r *Registry) Find(name string) *User {
	r.mu.Lock()
	defer r.mu.Unlock()
	return r.users[name]
}

// Authenticate checks a login, and logs a failed one. The error is the whole reply.
func (r *Registry) Authenticate(name, password []byte, clientInfo func() string) (*User, error) {
	if user := r.Find(string(name)); user != nil && user.rules.Load().accepts(password) {
		return user, nil
	}
	denial := &Denial{Reason: DeniedAuth, User: string(name), Object: "AUTH"}
	r.Record(denial, TopLevel, clientInfo())
	return nil, denial
}

// Auth runs AUTH; args includes the command's name. The error is the whole reply.
func (r *Registry) Auth(args [][]byte, clientInfo func() string) (*User, error) {
	switch {
	case len(args) == 3:
		return r.Authenticate(args[1], args[2], clientInfo)
	case len(args) != 2:
		return nil, errors.New("ERR syntax error")
	case r.Passwordless():
		return nil, errors.New("ERR AUTH <password> called without any password configured for the default user. Are you sure your configuration is correct?")
	}
	return r.Authenticate([]byte(DefaultName), args[1], clientInfo)
}

// setUser applies all the changes or none.
func (r *Registry) setUser(name string, changes []string) error {
	if hasSpace(name) || name == "" {
		return errBadName
	}
	r.mu.Lock()
	defer r.mu.Unlock()
	var old *rules
	if user := r.users[name]; user != nil {
		old = user.rules.Load()
	}
	edited, err := edit(old, changes, r.newSelector)
	if err == nil {
		r.storeLocked(name, edited)
	}
	return err
}

func (r *Registry) storeLocked(name string, rules *rules) {
	if r.users[name] == nil {
		r.users[name] = &User{name: name}
	}
	r.users[name].rules.Store(rules)
}

// deleteLocked also strips the user, so that a connection not yet closed can do nothing.
func (r *Registry) deleteLocked(name string) bool {
	user := r.users[name]
	if user != nil {
		user.deleted.Store(true)
		user.rules.Store(r.mustEdit(nil, "resetchannels"))
		delete(r.users, name)
	}
	return user != nil
}

// replaceUsers makes the declared users the only ones, or changes nothing.
func (r *Registry) replaceUsers(declared []config.User) error {
	r.mu.Lock()
	defer r.mu.Unlock()
	next := map[string]*rules{}
	for _, user := range declared {
		edited, err := edit(nil, user.Rules, r.newSelector)
		switch {
		case hasSpace(user.Name) || user.Name == "":
			return fmt.Errorf("%s: user: %w", user.Where, errBadName) // the name may be a whole line, password and all
		case next[user.Name] != nil:
			err = errors.New("Duplicate user found")
		}
		if err != nil {
			return fmt.Errorf("%s: user %s: %w", user.Where, config.Quote(user.Name), withoutSecrets(err))
		}
		next[user.Name] = edited
	}
	if next[DefaultName] == nil {
		next[DefaultName] = r.implicitDefault()
	}
	for name := range r.users {
		if next[name] == nil {
			r.deleteLocked(name)
		}
	}
	for name, rules := range next {
		r.storeLocked(name, rules)
	}
	return nil
}

func (r *Registry) describe() []config.User {
	r.mu.Lock()
	defer r.mu.Unlock()
	var users []config.User
	for _, name := range slices.Sorted(maps.Keys(r.users)) {
		users = append(users, config.User{Name: name, Rules: r.users[name].rules.Load().describe()})
	}
	return users
}

// Declarations returns the value for config.Common.Users before a rewrite. The default user is left
// out while requirepass says all there is to say, so that editing that directive keeps working.
func (r *Registry) Declarations() []config.User {
	if r.file != "" {
		return nil
	}
	r.mu.Lock()
	implicit := r.implicitDefault().describe()
	r.mu.Unlock()
	return slices.DeleteFunc(r.describe(), func(u config.User) bool {
		return u.Name == DefaultName && slices.Equal(u.Rules, implicit)
	})
}

// lines are those of ACL LIST and of the ACL file, which knows no quoting.
func (r *Registry) lines() []string {
	var lines []string
	for _, user := range r.describe() {
		lines = append(lines, "user "+user.Name+" "+strings.Join(user.Rules, " "))
	}
	return lines
}

func (r *Registry) save() error {
	return config.ReplaceFile(r.file, []byte(strings.Join(r.lines(), "\n")+"\n"))
}

func (r *Registry) readFile() ([]config.User, error) {
	f, err := os.Open(r.file)
	if err != nil {
		return nil, fmt.Errorf("aclfile: %w", err)
	}
	defer f.Close()
	text, err := config.ReadText(f)
	if err != nil {
		return nil, fmt.Errorf("%s: %w", r.file, err)
	}
	var declared []config.User
	for i, line := range strings.Split(text, "\n") {
		words := strings.FieldsFunc(line, func(c rune) bool { return c == ' ' || c == '\t' })
		where := fmt.Sprintf("%s:%d", r.file, i+1)
		switch {
		case len(words) == 0 || strings.HasPrefix(words[0], "#"):
		case len(words) < 2 || !strings.EqualFold(words[0], "user"):
			return nil, fmt.Errorf("%s: a line should start with the keyword user and a name", where)
		default:
			declared = append(declared, config.User{Name: words[1], Rules: words[2:], Where: where})
		}
	}
	return declared, nil
}
