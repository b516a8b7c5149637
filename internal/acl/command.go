package acl

import (
	"crypto/rand"
	"encoding/hex"
	"fmt"
	"slices"
	"strings"

	"picket/internal/config"
	"picket/internal/resp"
)

// Caller is what the ACL command needs from the program and the connection.
type Caller struct {
	User *User
	// Resolve turns the command given to DRYRUN into a request. Its error is the whole reply.
	Resolve func(args [][]byte) (Request, error)
	// Changed runs after users were changed. It must close each connection whose user is Deleted
	// (the caller's own after its reply), and each that has a subscription which MaySubscribe refuses.
	Changed func()
	// Wait, if set, calls slow away from the program's locks, and then finish with where to reply.
	Wait func(slow func(), finish func(*resp.Writer))
}

// Subcommand describes one subcommand of ACL, for a program's command table.
type Subcommand struct {
	Name    string // such as "setuser"
	Arity   int    // as in COMMAND, counting "ACL"
	Admin   bool   // in @admin and @dangerous
	Usage   string
	Summary string
	run     func(*Registry, *call)
}

// Subcommands lists them all.
func Subcommands() []Subcommand {
	return []Subcommand{
		{"cat", -2, false, "[<category>]", "List the categories, or the commands in one.", (*Registry).cat},
		{"deluser", -3, true, "<username> [<username> ...]", "Delete users and close their connections.", (*Registry).delUser},
		{"dryrun", -4, true, "<username> <command> [<arg> ...]", "Say whether a user could run a command.", (*Registry).dryRun},
		{"genpass", -2, false, "[<bits>]", "Return a random password, of 256 bits by default.", (*Registry).genPass},
		{"getuser", 3, true, "<username>", "Return a user's rules.", (*Registry).getUser},
		{"list", 2, true, "", "Return every user as a line of an ACL file.", (*Registry).list},
		{"load", 2, true, "", "Replace the users with those in the ACL file.", (*Registry).loadCommand},
		{"log", -2, true, "[<count> | RESET]", "Return or clear the recent refusals.", (*Registry).logCommand},
		{"save", 2, true, "", "Write the users to the ACL file.", (*Registry).saveCommand},
		{"setuser", -3, true, "<username> [<rule> ...]", "Create or change a user.", (*Registry).setUserCommand},
		{"users", 2, true, "", "List the users' names.", (*Registry).names},
		{"whoami", 2, false, "", "Return this connection's user.", (*Registry).whoami},
		{"help", 2, false, "", "Print this help.", (*Registry).help},
	}
}

const (
	errNotInteger = "ERR value is not an integer or out of range"
	errNoFile     = "ERR This Redis instance is not configured to use an ACL file. You may want to specify users via the ACL SETUSER command and then issue a CONFIG REWRITE (assuming you have a Redis configuration file set) in order to store users in the Redis configuration."
)

type call struct {
	Caller
	*resp.Writer
	name string
	args [][]byte // after the subcommand
}

// Run runs an ACL command; args includes "ACL".
func (r *Registry) Run(w *resp.Writer, args [][]byte, caller Caller) {
	if len(args) < 2 {
		w.Error("ERR wrong number of arguments for 'acl' command")
		return
	}
	all := Subcommands()
	i := slices.IndexFunc(all, func(s Subcommand) bool { return strings.EqualFold(s.Name, string(args[1])) })
	switch {
	case i < 0:
		w.Error(fmt.Sprintf("ERR unknown subcommand '%.128s'. Try ACL HELP.", args[1]))
	case len(args) != all[i].Arity && (all[i].Arity > 0 || len(args) < -all[i].Arity):
		w.Error(fmt.Sprintf("ERR wrong number of arguments for 'acl|%s' command", all[i].Name))
	default:
		all[i].run(r, &call{caller, w, string(args[1]), args[2:]})
	}
}

// tooMany replies with an error if more than one optional argument was given.
func (c *call) tooMany() bool {
	if len(c.args) > 1 {
		c.Error(fmt.Sprintf("ERR unknown subcommand or wrong number of arguments for '%s'. Try ACL HELP.", c.name))
	}
	return len(c.args) > 1
}

// optionalInt replies with an error if the argument is there and is no integer.
func (c *call) optionalInt(fallback int64) (int64, bool) {
	if len(c.args) == 0 {
		return fallback, true
	}
	n, ok := resp.ParseInt(c.args[0])
	if !ok {
		c.Error(errNotInteger)
	}
	return n, ok
}

func (c *call) texts() []string {
	texts := make([]string, len(c.args))
	for i, arg := range c.args {
		texts[i] = string(arg)
	}
	return texts
}

func (r *Registry) cat(c *call) {
	if c.tooMany() {
		return
	}
	if len(c.args) == 0 {
		c.Strings(Categories...)
		return
	}
	category := strings.ToLower(string(c.args[0]))
	if !slices.Contains(Categories, category) {
		c.Error(fmt.Sprintf("ERR Unknown category '%.128s'", c.args[0]))
		return
	}
	ids := r.catalog.inCategory(category)
	c.Array(len(ids))
	for _, id := range ids {
		c.BulkString(r.catalog.commands[id].Name)
	}
}

func (r *Registry) delUser(c *call) {
	names := c.texts()
	if slices.Contains(names, DefaultName) {
		c.Error("ERR The 'default' user cannot be removed")
		return
	}
	var deleted int64
	r.mu.Lock()
	for _, name := range names {
		if r.deleteLocked(name) {
			deleted++
		}
	}
	r.mu.Unlock()
	c.Int(deleted)
	c.Changed()
}

func (r *Registry) dryRun(c *call) {
	user := r.Find(string(c.args[0]))
	if user == nil {
		c.Error(fmt.Sprintf("ERR User '%s' not found", c.args[0]))
		return
	}
	request, err := c.Resolve(c.args[1:])
	if err != nil {
		c.Error(err.Error())
	} else if denial := user.Check(request); denial != nil {
		c.BulkString(denial.Explanation())
	} else {
		c.OK()
	}
}

func (r *Registry) genPass(c *call) {
	const defaultBits, maxBits, bitsPerDigit = 256, 4096, 4
	if c.tooMany() {
		return
	}
	bits, ok := c.optionalInt(defaultBits)
	if !ok {
		return
	}
	if bits <= 0 || bits > maxBits {
		c.Error(fmt.Sprintf("ERR ACL GENPASS argument must be the number of bits for the output password, a positive number up to %d", maxBits))
		return
	}
	random := make([]byte, maxBits/8)
	_, _ = rand.Read(random) // it never fails
	c.BulkString(hex.EncodeToString(random)[:(bits+bitsPerDigit-1)/bitsPerDigit])
}

func (r *Registry) getUser(c *call) {
	user := r.Find(string(c.args[0]))
	if user == nil {
		c.Null()
		return
	}
	const selectorFields = 3
	rules := user.rules.Load()
	c.Map(3 + selectorFields)
	c.BulkString("flags")
	c.Set(len(rules.flags()))
	for _, flag := range rules.flags() {
		c.BulkString(flag)
	}
	c.BulkString("passwords")
	c.Strings(rules.hashes("")...)
	c.writeSelector(rules.selectors[0])
	c.BulkString("selectors")
	c.Array(len(rules.selectors) - 1)
	for _, s := range rules.selectors[1:] {
		c.Map(selectorFields)
		c.writeSelector(s)
	}
}

func (c *call) writeSelector(s *selector) {
	field := func(name string, rules []string) { c.BulkString(name); c.BulkString(strings.Join(rules, " ")) }
	field("commands", s.describeCommands())
	field("keys", s.describeKeys())
	field("channels", s.describeChannels())
}

func (r *Registry) list(c *call) { c.Strings(r.lines()...) }

// withFile does slow, which needs the ACL file, and then answers with finish.
func (r *Registry) withFile(c *call, slow func(), finish func(*resp.Writer)) {
	switch {
	case r.file == "":
		c.Error(errNoFile)
	case c.Wait != nil:
		c.Wait(slow, finish)
	default:
		slow()
		finish(c.Writer)
	}
}

func (r *Registry) loadCommand(c *call) {
	var declared []config.User
	var err error
	r.withFile(c, func() { declared, err = r.readFile() }, func(w *resp.Writer) {
		if err == nil {
			err = r.replaceUsers(declared)
		}
		if err != nil {
			w.Error(fmt.Sprintf("ERR %v. WARNING: ACL errors detected, no change to the previously active ACL rules was performed", err))
			return
		}
		w.OK()
		c.Changed()
	})
}

func (r *Registry) saveCommand(c *call) {
	var err error
	r.withFile(c, func() { err = r.save() }, func(w *resp.Writer) {
		if err != nil {
			w.Error(fmt.Sprintf("ERR There was an error trying to save the ACLs: %v", err))
			return
		}
		w.OK()
	})
}

func (r *Registry) logCommand(c *call) {
	const defaultCount = 10
	if c.tooMany() {
		return
	}
	if len(c.args) == 1 && strings.EqualFold(string(c.args[0]), "reset") {
		r.log.reset()
		c.OK()
	} else if count, ok := c.optionalInt(defaultCount); ok {
		r.log.write(c.Writer, count)
	}
}

func (r *Registry) setUserCommand(c *call) {
	words := c.texts()
	if err := r.setUser(words[0], words[1:]); err != nil {
		c.Error("ERR " + err.Error())
		return
	}
	c.OK()
	c.Changed()
}

func (r *Registry) names(c *call) {
	users := r.describe()
	c.Array(len(users))
	for _, user := range users {
		c.BulkString(user.Name)
	}
}

func (r *Registry) whoami(c *call) { c.BulkString(c.User.name) }

func (r *Registry) help(c *call) {
	lines := []string{"ACL <subcommand> [<arg> [value] [opt] ...]. Subcommands are:"}
	for _, s := range Subcommands() {
		lines = append(lines, strings.TrimSpace(strings.ToUpper(s.Name)+" "+s.Usage), "    "+s.Summary)
	}
	c.Help(lines...)
}
