// Package resize brings a group's sentinels up to date after its nodes and sentinels have grown or shrunk in number.
package resize

import (
	"context"
	"errors"
	"fmt"
	"net"
	"strings"

	"picket/internal/inspect"
)

// Goal is a group that is to have Size data nodes, and as many sentinels.
type Goal struct {
	Access    inspect.Access
	Sentinels []string // some of them
	Group     string
	Size      int
}

// view is whom one sentinel knows.
type view struct {
	primary []string // host and port
	// peers and replicas are those that are up, and down counts the others.
	peers, replicas []string
	down            int
}

func (g Goal) ask(ctx context.Context, sentinel string) (v view, err error) {
	c := g.Access.SentinelClient(sentinel)
	defer c.Close()
	for list, up := range map[string]*[]string{"SENTINELS": &v.peers, "REPLICAS": &v.replicas} {
		entries, err := inspect.Entries(ctx, c, "SENTINEL", list, g.Group)
		if err != nil {
			return v, fmt.Errorf("sentinel %s: %w", sentinel, err)
		}
		for _, entry := range entries {
			if strings.Contains(entry["flags"], "s_down") || strings.Contains(entry["flags"], "disconnected") {
				v.down++
			} else {
				*up = append(*up, net.JoinHostPort(entry["ip"], entry["port"]))
			}
		}
	}
	v.primary, err = c.Do(ctx, "SENTINEL", "GET-MASTER-ADDR-BY-NAME", g.Group).StringSlice()
	return v, err
}

// Step returns nil if the goal is reached. If not it says why, having done what it can now.
// It resets at most one sentinel, and only while all see the whole group.
func (g Goal) Step(ctx context.Context) (err error) {
	var sentinels []string
	for _, seed := range g.Sentinels {
		var v view
		if v, err = g.ask(ctx, seed); err == nil {
			sentinels = append(v.peers, seed)
			break
		}
	}
	stale := ""
	for _, addr := range sentinels {
		v, err := g.ask(ctx, addr)
		if err != nil {
			return err
		}
		nodes := len(v.replicas) + 1
		if nodes < g.Size {
			err = g.adopt(ctx, v)
		}
		if len(v.peers)+1 != g.Size || nodes != g.Size {
			return errors.Join(fmt.Errorf("sentinel %s sees %d sentinels and %d data nodes up, not %d of each", addr, len(v.peers)+1, nodes, g.Size), err)
		}
		if v.down > 0 {
			stale = addr
		}
	}
	if stale == "" {
		return err
	}
	c := g.Access.SentinelClient(stale)
	defer c.Close()
	literal := strings.NewReplacer(`\`, `\\`, "*", `\*`, "?", `\?`, "[", `\[`).Replace(g.Group) // RESET takes a pattern
	return errors.Join(fmt.Errorf("sentinel %s still knows of processes that are gone", stale), c.Do(ctx, "SENTINEL", "RESET", literal).Err())
}

// adopt points the replicas' own replicas at the primary. A new node's config names the first primary, which may be a replica by now.
func (g Goal) adopt(ctx context.Context, v view) error {
	var errs []error
	for _, replica := range v.replicas {
		c := g.Access.NodeClient(replica)
		defer c.Close()
		fields, err := inspect.Info(ctx, c, "replication")
		errs = append(errs, err)
		for i := 0; fields["role"] == "slave" && fields[fmt.Sprint("slave", i)] != "" && len(v.primary) == 2; i++ {
			c := g.Access.NodeClient(addressIn(fields[fmt.Sprint("slave", i)]))
			defer c.Close()
			errs = append(errs, c.Do(ctx, "REPLICAOF", v.primary[0], v.primary[1]).Err())
		}
	}
	return errors.Join(errs...)
}

// addressIn reads a replica's line of INFO, such as ip=10.0.0.1,port=6379,state=online.
func addressIn(line string) string {
	values := map[string]string{}
	for pair := range strings.SplitSeq(line, ",") {
		name, value, _ := strings.Cut(pair, "=")
		values[name] = value
	}
	return net.JoinHostPort(values["ip"], values["port"])
}
