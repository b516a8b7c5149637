package cluster

import (
	"strings"

	"picket/internal/resp"
	"picket/internal/slots"
	"picket/server/internal/command"
	"picket/server/internal/keyspace"
)

// ErrDisabled answers Redis's cluster commands on a standalone node.
const ErrDisabled = "ERR This instance has cluster support disabled"

// Commands describes CLUSTER, and Picket's own commands for cluster mode.
func (c *Cluster) Commands() []*command.Spec {
	return command.InGroup("cluster", append(command.With(command.NoData, c.clusterCommand(), c.sentinelCommand()), c.shardCommand(), c.recordCommand())...)
}

func (c *Cluster) clusterCommand() *command.Spec {
	const admin = command.Admin
	sub := func(name string, arity int, flags command.Flags, run func(*command.Call), summary string) *command.Spec {
		return &command.Spec{Name: name, Arity: arity, Flags: flags | command.Stale, Summary: summary, Run: func(call *command.Call) {
			if !c.active {
				call.Out.Error(ErrDisabled)
				return
			}
			run(call)
		}}
	}
	refused := func(name string, arity int, flags command.Flags, instead string) *command.Spec {
		return sub(name, arity, flags|admin, func(call *command.Call) {
			call.Out.Error("ERR CLUSTER " + strings.ToUpper(name) + " manages Redis's gossip, which Picket does not have. Use " + instead)
		}, "Refused: use "+instead+".")
	}
	const create, move = "picket cluster create", "picket cluster move or picket cluster rebalance"
	spec := command.Container("cluster", "Describes the cluster.",
		sub("info", 2, 0, c.info, "Sums up the cluster's state."),
		sub("nodes", 2, 0, c.listNodes, "Lists the nodes, with their roles and slots."),
		sub("slots", 2, 0, c.listSlots, "Lists the ranges of slots, with their nodes."),
		sub("shards", 2, 0, c.listShards, "Lists the shards, with their slots and nodes."),
		sub("myid", 2, 0, func(call *command.Call) { call.Out.BulkString(string(c.nodeID())) }, "Returns the node's id."),
		sub("myshardid", 2, 0, func(call *command.Call) { call.Out.BulkString(string(c.ownShard(Client{}).ID)) }, "Returns its shard's id."),
		sub("keyslot", 3, 0, func(call *command.Call) { call.Out.Int(int64(slots.Of(call.Args[2]))) }, "Returns a key's slot."),
		sub("countkeysinslot", 3, 0, c.countKeys, "Counts a slot's keys on this node."),
		sub("getkeysinslot", 4, 0, c.listKeys, "Lists a slot's keys on this node, by a pass over all keys."),
		sub("replicas", 3, admin, c.listReplicas, "Lists a primary's replicas."),
		sub("slaves", 3, admin, c.listReplicas, "Lists a primary's replicas."),
		sub("failover", -2, admin, c.failover, "Asks the sentinels for a switchover to this replica."),
		sub("links", 2, 0, func(call *command.Call) { call.Out.Array(0) }, "Returns an empty list: there is no bus."),
		sub("saveconfig", 2, admin, func(call *command.Call) { call.Out.OK() }, "Has no effect: the slot table is a part of the data."),
		refused("count-failure-reports", 3, 0, "picket status"),
		refused("meet", -4, 0, create+" or picket cluster add"),
		refused("addslots", -3, 0, create), refused("addslotsrange", -4, 0, create), refused("set-config-epoch", 3, 0, create),
		refused("setslot", -4, 0, move), refused("delslots", -3, 0, move), refused("delslotsrange", -4, 0, move),
		refused("flushslots", 2, 0, "picket cluster remove"), refused("forget", 3, 0, "picket cluster remove"),
		refused("reset", -2, command.NoScript, "picket cluster remove"),
		refused("replicate", 3, 0, "REPLICAOF"), refused("bumpepoch", 2, 0, "SENTINEL FAILOVER"),
	)
	spec.Differences = "See [cluster mode](cluster.md)."
	return spec
}

// visibleSlot returns the set of one slot, or an empty one if its keys are hidden.
func (c *Cluster) visibleSlot(slot int64) *slots.Set {
	return new(slots.SetOf(slots.Range{First: slots.Slot(slot), Last: slots.Slot(slot)}).And(c.shard.Routes().Own))
}

func (c *Cluster) countKeys(call *command.Call) {
	switch slot, ok := call.Int(call.Args[2]); {
	case !ok:
	case slot < 0 || slot >= slots.Count:
		call.Out.Error("ERR Invalid slot")
	default:
		call.Out.Int(int64(call.Keyspace.DB(0).CountIn(c.visibleSlot(slot))))
	}
}

func (c *Cluster) listKeys(call *command.Call) {
	slot, ok := call.Int(call.Args[2])
	if !ok {
		return
	}
	wanted, ok := call.Int(call.Args[3])
	if !ok {
		return
	}
	if slot < 0 || slot >= slots.Count || wanted < 0 {
		call.Out.Error("ERR Invalid slot or number of keys")
		return
	}
	set, table, mark := c.visibleSlot(slot), call.Keyspace.DB(0), call.Out.Begin()
	n := int(min(wanted, int64(table.CountIn(set))))
	for left, cursor := n, uint64(0); left > 0; {
		cursor = table.ScanIn(set, cursor, keyspace.WarmBatch, func(key []byte) {
			if left--; left >= 0 {
				call.Out.Bulk(key)
			}
		})
	}
	call.Out.End(mark, resp.Array, n)
}

func (c *Cluster) failover(call *command.Call) {
	switch args := call.Args[2:]; {
	case len(args) > 1:
		call.SubcommandSyntax()
	case len(args) == 1 && !command.Is(args[0], "FORCE") && !command.Is(args[0], "TAKEOVER"):
		call.Out.Error(command.ErrSyntax)
	case c.node.IsPrimary():
		call.Out.Error("ERR You should send CLUSTER FAILOVER to a replica")
	case len(args) == 1 && command.Is(args[0], "TAKEOVER"):
		call.Out.Error("ERR No node promotes itself. Use SENTINEL FAILOVER <group> FORCE, which can lose writes")
	case c.shard.Heard.Cluster == "":
		call.Out.Error("ERR No sentinel has told this node of a cluster. Use SENTINEL FAILOVER")
	case c.node.Priority() == 0:
		call.Out.Error("ERR This replica is never promoted, as its replica-priority is 0 or it has diverged")
	default:
		c.shard.AskForPromotion(c.host.Now())
		call.Out.OK()
	}
}
