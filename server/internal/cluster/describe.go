package cluster

import (
	"cmp"
	"fmt"
	"slices"
	"strings"

	"picket/internal/config"
	"picket/internal/resp"
	"picket/internal/slots"
	"picket/server/internal/command"
)

func (c *Cluster) info(call *command.Call) {
	r, state := c.shard.Routes(), "ok"
	if c.down || c.fenced {
		state = "fail"
	}
	var nodes, size int
	var latest, own uint64
	for _, s := range c.shards(c.host.Client()) {
		nodes, size, latest = nodes+1+len(s.Replicas), size+min(len(s.ranges), 1), max(latest, s.Epoch)
		if s.ID == r.Shard {
			own = s.Epoch
		}
	}
	call.Out.Verbatim("txt", fmt.Sprintf("cluster_state:%s\r\ncluster_slots_assigned:%d\r\ncluster_slots_ok:%d\r\ncluster_slots_pfail:0\r\n"+
		"cluster_slots_fail:%d\r\ncluster_known_nodes:%d\r\ncluster_size:%d\r\ncluster_current_epoch:%d\r\ncluster_my_epoch:%d\r\n"+
		"cluster_stats_messages_sent:0\r\ncluster_stats_messages_received:0\r\ntotal_cluster_links_buffer_limit_exceeded:0\r\n",
		state, r.Assigned, r.Assigned-r.Down, r.Down, nodes, size, latest, own))
}

// nodeLine is a node's in CLUSTER NODES. There is no bus, so its port is 0.
func (c *Cluster) nodeLine(s placed, n *slots.Node, client Client) string {
	flags, primary, link, name := "master", "-", "connected", ""
	if n.ID != s.Primary.ID {
		flags, primary = "slave", string(s.Primary.ID)
	}
	if n.ID == c.nodeID() {
		flags = "myself," + flags
	} else if n.Down {
		flags, link = flags+",fail", "disconnected"
	}
	if n.Hostname != "" {
		name = "," + n.Hostname
	}
	words := []string{fmt.Sprintf("%s %s:%d@0%s %s %s 0 0 %d %s", n.ID, ip(n), port(n, client), name, flags, primary, s.Epoch, link)}
	for _, r := range s.ranges {
		if n.ID == s.Primary.ID {
			words = append(words, r.String())
		}
	}
	return strings.Join(words, " ")
}

func (c *Cluster) listNodes(call *command.Call) {
	var text strings.Builder
	client := c.host.Client()
	for _, s := range c.shards(client) {
		for _, n := range s.nodes() {
			text.WriteString(c.nodeLine(s, &n, client) + "\n")
		}
	}
	call.Out.Verbatim("txt", text.String())
}

// findNode returns the shard of the node that a call names, or replies that there is none.
func (c *Cluster) findNode(call *command.Call) (_ placed, ok bool) {
	for _, s := range c.shards(c.host.Client()) {
		if slices.ContainsFunc(s.nodes(), func(n slots.Node) bool { return string(n.ID) == string(call.Args[2]) }) {
			return s, true
		}
	}
	call.Out.Error(fmt.Sprintf("ERR Unknown node %.128s", call.Args[2]))
	return placed{}, false
}

func (c *Cluster) listReplicas(call *command.Call) {
	switch s, ok := c.findNode(call); {
	case !ok:
	case string(s.Primary.ID) != string(call.Args[2]):
		call.Out.Error("ERR The specified node is not a master")
	default:
		call.Out.Array(len(s.Replicas))
		for _, n := range s.Replicas {
			call.Out.BulkString(c.nodeLine(s, &n, c.host.Client()))
		}
	}
}

func (c *Cluster) listSlots(call *command.Call) {
	type row struct {
		slots.Range
		nodes []slots.Node
	}
	var rows []row
	w, client := call.Out, c.host.Client()
	for _, s := range c.shards(client) {
		nodes := slices.DeleteFunc(s.nodes(), func(n slots.Node) bool { return n.Down && n.ID != s.Primary.ID })
		for _, r := range s.ranges {
			rows = append(rows, row{r, nodes})
		}
	}
	slices.SortFunc(rows, func(a, b row) int { return cmp.Compare(a.First, b.First) })
	w.Array(len(rows))
	for _, r := range rows {
		w.Array(2 + len(r.nodes))
		w.Int(int64(r.First))
		w.Int(int64(r.Last))
		for _, n := range r.nodes {
			c.writeSlotNode(w, &n, client)
		}
	}
}

// writeSlotNode ends with the ways to reach a node other than the preferred one.
func (c *Cluster) writeSlotNode(w *resp.Writer, n *slots.Node, client Client) {
	preferred := c.host.Config().Cluster.PreferredEndpointType
	w.Array(4)
	if preferred == config.EndpointUnknown {
		w.Null()
	} else {
		w.BulkString(c.endpoint(n))
	}
	w.Int(int64(port(n, client)))
	w.BulkString(string(n.ID))
	mark, fields := w.Begin(), 0
	if preferred != config.EndpointIP {
		w.TextField("ip", ip(n))
		fields++
	}
	if preferred != config.EndpointHostname && n.Hostname != "" {
		w.TextField("hostname", n.Hostname)
		fields++
	}
	w.End(mark, resp.Map, fields)
}

func (c *Cluster) listShards(call *command.Call) {
	w, shards := call.Out, c.shards(c.host.Client())
	w.Array(len(shards))
	for _, s := range shards {
		w.Map(2)
		w.BulkString("slots")
		w.Array(2 * len(s.ranges))
		for _, r := range s.ranges {
			w.Int(int64(r.First))
			w.Int(int64(r.Last))
		}
		w.BulkString("nodes")
		w.Array(1 + len(s.Replicas))
		for i, n := range s.nodes() {
			c.writeShardNode(w, &n, i == 0)
		}
	}
}

func (c *Cluster) writeShardNode(w *resp.Writer, n *slots.Node, primary bool) {
	role, health, offset := "replica", "online", int64(0)
	if primary {
		role = "master"
	}
	if n.ID == c.nodeID() {
		offset = c.node.Journal.Offset()
	} else if n.Down {
		health = "fail"
	}
	mark, fields := w.Begin(), 6
	w.TextField("id", string(n.ID))
	if n.Port != 0 {
		w.IntField("port", int64(n.Port))
		fields++
	}
	if n.TLSPort != 0 {
		w.IntField("tls-port", int64(n.TLSPort))
		fields++
	}
	w.TextField("ip", ip(n))
	w.TextField("endpoint", c.endpoint(n))
	if n.Hostname != "" {
		w.TextField("hostname", n.Hostname)
		fields++
	}
	w.TextField("role", role)
	w.IntField("replication-offset", offset)
	w.TextField("health", health)
	w.End(mark, resp.Map, fields)
}
