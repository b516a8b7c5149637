package api

import (
	"slices"
	"strconv"
	"strings"
	"time"

	"picket/internal/resp"
	"picket/internal/slots"
	"picket/sentinel/internal/core"
)

const (
	errSyntax = "ERR syntax error"

	voteSubcommand = "is-master-down-by-addr"
)

func sentinelCommand() *command {
	sub := func(name string, arity int, run handler, syntax, summary string) *command {
		return &command{name: name, arity: arity, class: admin, run: run, syntax: syntax, summary: summary}
	}
	const group = "<master-name>"
	return container("sentinel", admin, "Inspects and steers the sentinel.", withValkeyNames(
		sub("ckquorum", 3, checkQuorum, group, "Says whether enough sentinels answer to authorize a failover."),
		sub("cluster", 3, clusterOf, group, "Returns the slots and shards of the group's cluster."),
		sub("config", -4, configure, "GET <pattern> ... | SET <option> <value> ...", "Reads or changes the sentinel's own options."),
		sub("debug", -2, debug, "[<period> <milliseconds> ...]", "Shows or changes the sentinel's periods."),
		sub("failover", -3, failover, group+" [FORCE|COORDINATED] [TO <host> <port>]", "Promotes a replica now. FORCE accepts the loss of acknowledged writes."),
		sub("flushconfig", 2, flushConfig, "", "Rewrites the config file."),
		sub("get-master-addr-by-name", 3, primaryAddr, group, "Returns the primary's host and port."),
		sub("info-cache", -3, infoCache, group+" ...", "Returns the last INFO of each data node, with its age."),
		&command{name: voteSubcommand, arity: 6, class: admin, run: askCore, peer: true,
			syntax: "<ip> <port> <epoch> <runid>", summary: "Asks for this sentinel's opinion of a primary, or for its vote."},
		sub("master", 3, primary, group, "Describes a group and its primary."),
		sub("masters", 2, primaries, "", "Describes every group."),
		sub("monitor", 6, monitor, "<name> <ip> <port> <quorum>", "Starts to watch a group."),
		sub("myid", 2, myID, "", "Returns this sentinel's id."),
		sub("pending-scripts", 2, pendingScripts, "", "Lists the scripts that are running or waiting."),
		sub("remove", 3, remove, group, "Stops watching a group."),
		sub("replicas", 3, replicas, group, "Describes a group's replicas."),
		sub("reset", 3, reset, "<pattern>", "Forgets the replicas and sentinels of the groups that match."),
		sub("sentinels", 3, peers, group, "Describes the other sentinels of a group."),
		sub("set", -5, set, group+" <option> <value> ...", "Changes a group's options."),
		sub("simulate-failure", -3, simulateFailure, "[CRASH-AFTER-ELECTION] [CRASH-AFTER-PROMOTION] [HELP]", "Makes the sentinel exit during its next failover."),
		sub("slaves", 3, replicas, group, "The old name of REPLICAS."),
	)...)
}

var valkeyNames = map[string]string{
	"get-master-addr-by-name": "get-primary-addr-by-name",
	voteSubcommand:            "is-primary-down-by-addr",
	"master":                  "primary",
	"masters":                 "primaries",
}

func withValkeyNames(subcommands ...*command) []*command {
	all := slices.Clone(subcommands)
	for _, sub := range subcommands {
		if name, ok := valkeyNames[sub.name]; ok {
			twin := *sub
			twin.name, twin.sameAs = name, []string{"sentinel|" + sub.name}
			twin.summary = "Valkey's name for " + strings.ToUpper(sub.name) + "."
			twin.run = func(s *session, args []string) { sub.run(s, slices.Concat([]string{args[0], sub.name}, args[2:])) }
			all = append(all, &twin)
		}
	}
	return all
}

// okUnless answers with an error of the supervisor, whose text is a whole reply, or with OK.
func (s *session) okUnless(err error) {
	if err != nil {
		s.out.Error(err.Error())
		return
	}
	s.out.OK()
}

func (s *session) group(name string) (core.GroupView, bool) {
	view, ok := s.server.sup.Group(name)
	if !ok {
		s.out.Error(core.ErrNoSuchGroup.Error())
	}
	return view, ok
}

func writeFields(w *resp.Writer, fields []core.Field) {
	w.Map(len(fields))
	for _, f := range fields {
		w.BulkString(f.Name)
		w.BulkString(f.Value)
	}
}

func writeInstances(w *resp.Writer, views []core.InstanceView) {
	w.Array(len(views))
	for _, view := range views {
		writeFields(w, view.Fields)
	}
}

func writeValue(w *resp.Writer, v core.Value) {
	switch v.Kind {
	case core.Null:
		w.Null()
	case core.Status:
		w.Simple(v.Text)
	case core.Bulk:
		w.BulkString(v.Text)
	case core.Error:
		w.Error(v.Text)
	case core.Integer:
		w.Int(v.Int)
	case core.Array:
		w.Array(len(v.Elems))
		for _, elem := range v.Elems {
			writeValue(w, elem)
		}
	}
}

func askCore(s *session, args []string) {
	answer, pending := s.server.sup.PeerCommand(args[1:])
	s.held = append(s.held, heldReply{answer, pending})
}

func primary(s *session, args []string) {
	if view, ok := s.group(args[2]); ok {
		writeFields(&s.out, view.Primary.Fields)
	}
}

func primaries(s *session, _ []string) {
	views := s.server.sup.Groups()
	s.out.Array(len(views))
	for _, view := range views {
		writeFields(&s.out, view.Primary.Fields)
	}
}

func replicas(s *session, args []string) {
	if view, ok := s.group(args[2]); ok {
		writeInstances(&s.out, slices.DeleteFunc(view.Replicas, func(r core.InstanceView) bool { return r.Hidden }))
	}
}

func peers(s *session, args []string) {
	if view, ok := s.group(args[2]); ok {
		writeInstances(&s.out, view.Sentinels)
	}
}

func primaryAddr(s *session, args []string) {
	addr, ok := s.server.sup.PrimaryAddr(args[2])
	if !ok {
		s.out.NullArray()
		return
	}
	s.out.Strings(addr.Host, strconv.Itoa(addr.Port))
}

func clusterOf(s *session, args []string) {
	switch handout, err := s.server.sup.Cluster(args[2]); {
	case err != nil:
		s.out.Error(err.Error())
	case handout == nil:
		s.out.Null()
	default:
		s.out.BulkString(slots.Encode(handout))
	}
}

func myID(s *session, _ []string) { s.out.BulkString(s.server.sup.Status().ID) }

func checkQuorum(s *session, args []string) {
	status, err := s.server.sup.CheckQuorum(args[2])
	if err != nil {
		s.out.Error(err.Error())
		return
	}
	s.out.Simple(status)
}

func parseAddr(host, port string) (core.Addr, bool) {
	n, err := strconv.ParseUint(port, 10, 16)
	return core.Addr{Host: host, Port: int(n)}, err == nil && n > 0
}

func failover(s *session, args []string) {
	var options core.FailoverOptions
	for rest := args[3:]; len(rest) > 0; rest = rest[1:] {
		switch option := strings.ToUpper(rest[0]); {
		case option == "FORCE":
			options.Force = true
		case option == "COORDINATED": // Valkey's word for a failover that lets the replica catch up first, as any here does
		case option == "TO" && len(rest) >= 3:
			var ok bool
			if options.To, ok = parseAddr(rest[1], rest[2]); !ok {
				s.out.Error("ERR Invalid port")
				return
			}
			rest = rest[2:]
		default:
			s.out.Error(errSyntax)
			return
		}
	}
	s.okUnless(s.server.sup.Failover(args[2], options))
}

func monitor(s *session, args []string) {
	quorum, err := strconv.ParseInt(args[5], 10, 32)
	addr, ok := parseAddr(args[3], args[4])
	switch {
	case err != nil:
		s.out.Error("ERR Invalid quorum")
	case !ok:
		s.out.Error("ERR Invalid port")
	case quorum < 1:
		s.out.Error("ERR Quorum must be 1 or greater.")
	default:
		s.okUnless(s.server.sup.Monitor(args[2], addr, int(quorum)))
	}
}

func remove(s *session, args []string) { s.okUnless(s.server.sup.Remove(args[2])) }

func set(s *session, args []string) { s.okUnless(s.server.sup.Set(args[2], args[3:])) }

func reset(s *session, args []string) {
	count, err := s.server.sup.Reset(args[2])
	if err != nil {
		s.out.Error(err.Error())
		return
	}
	s.out.Int(int64(count))
}

func flushConfig(s *session, _ []string) {
	if err := s.server.sup.FlushConfig(); err != nil {
		s.out.Error("ERR Failed to save config: " + err.Error())
		return
	}
	s.out.OK()
}

func debug(s *session, args []string) {
	if len(args) == 2 {
		writeFields(&s.out, s.server.sup.Periods())
		return
	}
	s.okUnless(s.server.sup.SetPeriods(args[2:]))
}

func infoCache(s *session, args []string) {
	views := slices.DeleteFunc(s.server.sup.Groups(), func(g core.GroupView) bool { return !slices.Contains(args[2:], g.Name) })
	s.out.Array(2 * len(views))
	for _, view := range views {
		s.out.BulkString(view.Name)
		s.out.Array(1 + len(view.Replicas))
		for _, node := range append([]core.InstanceView{view.Primary}, view.Replicas...) {
			s.out.Array(2)
			s.out.Int(node.InfoAge.Milliseconds())
			if node.Info == "" {
				s.out.Null()
			} else {
				s.out.BulkString(node.Info)
			}
		}
	}
}

func pendingScripts(s *session, _ []string) {
	jobs := s.server.sup.PendingScripts()
	s.out.Array(len(jobs))
	for _, job := range jobs {
		state, timeName, span := "running", "run-time", time.Since(job.Start)
		if job.PID == 0 {
			state, timeName, span = "scheduled", "run-delay", max(0, -span)
		}
		s.out.Map(5)
		s.out.BulkString("argv")
		s.out.Strings(job.Argv...)
		for _, word := range []string{
			"flags", state,
			"pid", strconv.Itoa(job.PID),
			timeName, strconv.FormatInt(span.Milliseconds(), 10),
			"retry-num", strconv.Itoa(job.Attempts),
		} {
			s.out.BulkString(word)
		}
	}
}

func simulateFailure(s *session, args []string) {
	const election, promotion = "crash-after-election", "crash-after-promotion"
	var afterElection, afterPromotion bool
	for _, arg := range args[2:] {
		switch strings.ToLower(arg) {
		case election:
			afterElection = true
		case promotion:
			afterPromotion = true
		case "help":
			s.out.Strings(election, promotion)
			return
		default:
			s.out.Error("ERR Unknown failure simulation specified")
			return
		}
	}
	s.server.sup.SimulateFailure(afterElection, afterPromotion)
	s.out.OK()
}
