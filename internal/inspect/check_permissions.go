package inspect

import (
	"cmp"
	"fmt"
	"slices"
	"strings"

	"github.com/redis/go-redis/v9"

	"picket/internal/info"
	"picket/internal/slots"
)

// What a sentinel sends to a data node, and what a replica sends to its primary.
// Redis's sentinel sends the last five as one transaction, so one refusal cancels the promotion.
var (
	sentinelCommands = []string{
		"PING", "INFO", "SUBSCRIBE __sentinel__:hello", "PUBLISH __sentinel__:hello x",
		"MULTI", "SLAVEOF NO ONE", "CONFIG REWRITE", "CLIENT KILL TYPE normal", "EXEC",
	}
	replicaCommands = []string{"PING", "REPLCONF listening-port 1", "PSYNC ? -1"}
)

// checkSentinelRights tries a failover's commands with ACL DRYRUN, as the users that the sentinels are logged in as.
func (e *exam) checkSentinelRights() {
	for _, n := range e.reachable() {
		c := e.access.NodeClient(n.Addr)
		users, err := e.sentinelUsers(c)
		if err != nil {
			e.unchecked(n, err)
		} else if len(users) == 0 && n.Healthy {
			e.report(Warning, "no connection to "+n.Addr+" is named as a sentinel's, so the sentinels' permissions there were not checked",
				"Allow the sentinels' user CLIENT SETNAME.")
		}
		for _, user := range users {
			e.dryRun(c, n, "the sentinels", user, sentinelCommands)
			if n.ClusterEnabled {
				e.dryRun(c, n, "the sentinels", user, []string{slots.SentinelCommand + " x"})
			}
		}
		_ = c.Close()
	}
}

func (e *exam) sentinelUsers(c *redis.Client) ([]string, error) {
	list, err := c.ClientList(e.ctx).Result()
	var users []string
	for line := range strings.Lines(list) {
		client := info.Pairs(strings.Fields(line))
		if user := client["user"]; strings.HasPrefix(client["name"], "sentinel-") && user != "" && !slices.Contains(users, user) {
			users = append(users, user)
		}
	}
	return users, err
}

func (e *exam) unchecked(n Node, err error) {
	e.report(Warning, fmt.Sprintf("permissions on %s were not checked: %v", n.Addr, err),
		"Run the doctor as a user that may run CLIENT LIST and ACL DRYRUN, which needs Redis 7.0 or later.")
}

// dryRun reports each of the commands that n would refuse to user.
func (e *exam) dryRun(c *redis.Client, n Node, who, user string, commands []string) {
	for _, command := range commands {
		args := []any{"ACL", "DRYRUN", user}
		for word := range strings.FieldsSeq(command) {
			args = append(args, word)
		}
		verdict, err := c.Do(e.ctx, args...).Text()
		switch {
		case err == nil && verdict == "OK":
		case err == nil:
			e.report(Critical, fmt.Sprintf("%s would refuse %s from %s (user %s): %s", n.Addr, command, who, user, verdict),
				"Grant it with ACL SETUSER, and in the node's config or ACL file.")
		case redis.HasErrorPrefix(err, "Command '"):
			e.report(Warning, fmt.Sprintf("%s has renamed or removed a command that %s send: %s", n.Addr, who, command),
				"Restore it, or make sure that every sentinel has a matching sentinel rename-command.")
		case redis.HasErrorPrefix(err, "User '"):
			e.report(Critical, fmt.Sprintf("%s has no user %s, as which %s log in", n.Addr, user, who), "Give every node the same users.")
			return
		default:
			e.unchecked(n, err)
			return
		}
	}
}

// checkReplicationLogins asks whether every node, the primary included, could follow each possible successor.
func (e *exam) checkReplicationLogins() {
	for _, successor := range e.Replicas {
		if successor.info == nil || successor.Obstacle != "" {
			continue
		}
		needsLogin := e.needsLogin(successor)
		c := e.access.NodeClient(successor.Addr)
		for _, follower := range e.reachable() {
			settings := e.settings[follower.Addr]
			if follower.Addr == successor.Addr || settings == nil {
				continue
			}
			password, required := settings["masterauth"], e.settings[successor.Addr]["requirepass"]
			switch {
			case needsLogin && password == "":
				e.report(Critical, follower.Addr+" has no masterauth, so it could not follow a new primary", "Set masterauth on every node, the primary too.")
			case settings["masteruser"] == "" && required != "" && password != required:
				e.report(Critical, fmt.Sprintf("the masterauth of %s is not the requirepass of %s, so it could not follow that node", follower.Addr, successor.Addr),
					"Give every node the same requirepass and masterauth.")
			default:
				e.dryRun(c, successor, "its future replicas", cmp.Or(settings["masteruser"], "default"), replicaCommands)
			}
		}
		_ = c.Close()
	}
}

func (e *exam) needsLogin(n Node) bool {
	c := e.access.client(n.Addr, Login{})
	defer c.Close()
	err := c.Ping(e.ctx).Err()
	return err != nil && strings.Contains(err.Error(), "NOAUTH")
}
