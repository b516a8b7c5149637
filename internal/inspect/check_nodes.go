package inspect

import (
	"cmp"
	"fmt"
	"maps"
	"net"
	"slices"
	"time"
)

// rejoinAllowance is added to down-after for the time from a failover until the last replica is repointed.
const rejoinAllowance = 10 * time.Second

func (e *exam) checkPrimary() {
	p := e.Primary
	switch {
	case !p.Healthy && p.Error != "":
		e.report(Critical, fmt.Sprintf("the primary %s is down: %s", p.Addr, p.Error),
			cmp.Or(e.knownRemedy(p.Error), "If no failover follows, mend the other findings, or start the primary again."))
	case p.info["role"] == "slave":
		e.report(Critical, fmt.Sprintf("the primary %s acts as a replica of %s", p.Addr, p.info.Follows()),
			"Unless a failover is under way, run SENTINEL FAILOVER "+e.Name+".")
	case p.refusal() != "" && !blocksSentinels(p.Problem):
		e.report(Critical, fmt.Sprintf("the primary %s refuses writes: %s", p.Addr, p.refusal()), e.refusalRemedy())
	case !p.Healthy:
		e.report(Critical, fmt.Sprintf("the primary %s answers us, but the sentinels count it as down (%s)", p.Addr, cmp.Or(p.Problem, p.entry["flags"])),
			e.troubleRemedy(p))
	case p.Problem != "":
		e.report(Warning, fmt.Sprintf("the sentinels have trouble with the primary %s: %s", p.Addr, p.Problem), e.troubleRemedy(p))
	}
	if blocked := p.entry["protection-note"]; e.Protected && blocked != "" {
		e.report(Warning, "the sentinels hold an election back: "+blocked, cmp.Or(e.knownRemedy(blocked), "Mend that, and they go on by themselves."))
	}
	if slices.Contains(p.entry.List("flags"), "failover_in_progress") {
		e.report(Warning, "a failover is under way", "Run the doctor again when it has ended.")
	}
}

// blocksSentinels reports whether a problem keeps the sentinels from appointing a node, and so is the cause of its refusals.
func blocksSentinels(problem string) bool {
	return mentions(problem, "AUTH", "WRONGPASS", "NOPERM", "unknown command", "another deployment")
}

func (e *exam) checkReplicas() {
	if !slices.ContainsFunc(e.Replicas, func(n Node) bool { return n.Obstacle == "" }) {
		e.report(Critical, "no replica could be promoted", e.noSuccessorRemedy())
	}
	for _, n := range e.Replicas {
		problem := fmt.Sprintf("replica %s could not be promoted: %s", n.Addr, n.Obstacle)
		switch {
		case n.Obstacle == "" && n.Problem != "":
			e.report(Warning, fmt.Sprintf("the sentinels have trouble with %s: %s", n.Addr, n.Problem), e.troubleRemedy(n))
		case n.Obstacle == "":
		case n.divergence() != "":
			e.report(Warning, fmt.Sprintf("replica %s has diverged from the primary, and could not be promoted: %s", n.Addr, n.divergence()),
				"Give it the primary's version and its databases and rename-command settings, and restart it. It counts again once it has synced in full.")
		case !n.Healthy && n.Error == "":
			e.report(Warning, problem+", though we do ("+cmp.Or(n.Problem, n.entry["flags"])+")", e.troubleRemedy(n))
		case !n.Healthy:
			e.report(Warning, problem, cmp.Or(e.knownRemedy(n.Error), fmt.Sprintf("Start it. If it is gone for good, run SENTINEL RESET %s on each sentinel.", e.Name)))
		case n.Obstacle == n.Problem:
			e.report(Warning, problem, e.troubleRemedy(n))
		case n.priority() == 0:
			e.report(OK, problem, "If that is not intended, raise its replica-priority.")
		case n.info["role"] == "master":
			e.report(Warning, problem, "The sentinels should make it a replica within seconds. If they do not, mend the other findings.")
		case e.knownRemedy(n.linkCause()) != "":
			e.report(Warning, problem, e.knownRemedy(n.linkCause()))
		case e.cutOff(n):
			e.report(Warning, problem, e.linkRemedy())
		default:
			e.report(Warning, problem, cmp.Or(e.knownRemedy(n.Obstacle), "Let it catch up. If this lasts, read its log."))
		}
	}
}

// noSuccessorRemedy knows that a replica cannot catch up once every member is down.
func (e *exam) noSuccessorRemedy() string {
	memberUp := slices.ContainsFunc(e.Nodes(), func(n Node) bool { return n.Member && n.Healthy })
	if e.Protected && !memberUp && slices.ContainsFunc(e.Replicas, func(n Node) bool { return n.Healthy && n.priority() > 0 }) {
		return "Start the primary or a replica that was in sync. If they are gone for good, " + e.forceRemedy()
	}
	if slices.ContainsFunc(e.Replicas, func(n Node) bool { return n.info != nil && n.priority() > 0 }) {
		return "Mend what keeps the replicas from it, and let one sync."
	}
	return "Start a replica with a replica-priority above 0, and let it sync."
}

// checkWriteQuorum looks at the settings that make a primary refuse writes for want of replicas.
func (e *exam) checkWriteQuorum() {
	for _, setting := range []string{"min-replicas-to-write", "min-in-sync-replicas"} {
		membersOnly := setting == "min-in-sync-replicas"
		if membersOnly && (!e.Protected || e.WriteSafety != "replicated") {
			continue
		}
		var have int64
		for _, n := range e.Replicas {
			if n.Healthy && n.entry["master-link-status"] == "ok" && (n.Member || !membersOnly) {
				have++
			}
		}
		remedy := "Add a replica, or lower " + setting + "."
		switch need := e.settings[e.Primary.Addr].Int(setting); {
		case need > have:
			e.report(Critical, fmt.Sprintf("writes are refused: %s is %d, and the count of replicas in sync is %d", setting, need, have), remedy)
		case need == have && need > 0:
			e.report(Warning, fmt.Sprintf("if any node fails, writes stop until it is back: %s is %d, with no replica to spare", setting, need), remedy)
		}
	}
}

func (e *exam) checkAddresses() {
	const announce = "If it is behind NAT or port mapping, set %s to an address that clients can reach. Otherwise check the doctor's own flags."
	remedy := fmt.Sprintf(announce, "replica-announce-ip and replica-announce-port")
	e.checkAttached(remedy)
	runIDs := map[string]string{}
	var addrs []string
	for _, n := range e.Nodes() {
		addrs = append(addrs, n.Addr)
		id := n.info["run_id"]
		switch {
		case n.Error != "" && n.Healthy:
			e.report(Warning, fmt.Sprintf("%s answers the sentinels, but not us, and was not checked: %s", n.Addr, n.Error), cmp.Or(e.knownRemedy(n.Error), remedy))
		case id != "" && runIDs[id] != "":
			e.report(Warning, fmt.Sprintf("%s and %s are one node", runIDs[id], n.Addr),
				fmt.Sprintf("Give it one replica-announce-ip, then run SENTINEL RESET %s on each sentinel.", e.Name))
		}
		runIDs[id] = n.Addr
	}
	for _, s := range e.Sentinels {
		if s.Alive && s.Error != "" {
			e.report(Warning, fmt.Sprintf("sentinel %s answers its peers, but not us, and was not checked: %s", s.Addr, s.Error),
				cmp.Or(e.knownRemedy(s.Error), fmt.Sprintf(announce, "sentinel announce-ip and announce-port")))
		}
		for _, peer := range s.peers {
			addrs = append(addrs, peer.Addr())
		}
	}
	local, remote := slices.IndexFunc(addrs, isLoopback), slices.IndexFunc(addrs, func(a string) bool { return !isLoopback(a) })
	if local >= 0 && remote >= 0 {
		e.report(Warning, fmt.Sprintf("%s is a loopback address, which means another process on the host of %s", addrs[local], addrs[remote]),
			"Use addresses that every host can reach in sentinel monitor, replicaof and the announce settings.")
	}
}

// checkAttached tries the addresses that the primary's replicas announce, which the sentinels may not have seen yet.
func (e *exam) checkAttached(remedy string) {
	attached := e.Primary.info.Replicas()
	for _, addr := range slices.Sorted(maps.Keys(attached)) {
		if slices.ContainsFunc(e.Replicas, func(n Node) bool { return n.Addr == addr && (n.Healthy || n.Error == "") }) {
			continue
		}
		if attached[addr]["state"] == "online" && surveyNode(e.ctx, e.access, attached[addr]).Error != "" {
			e.report(Warning, "a replica is attached, but nothing answers at the address that it announces, "+addr, remedy)
		}
	}
}

func isLoopback(addr string) bool {
	host, _, _ := net.SplitHostPort(addr)
	return isLoopbackHost(host)
}

func (e *exam) checkBacklog() {
	rate, ok := e.writeRate()
	if !ok {
		return
	}
	window := time.Duration(e.DownAfterMillis)*time.Millisecond + rejoinAllowance
	needed := int64(rate * window.Seconds())
	for _, n := range e.reachable() {
		if size := n.info.Int("repl_backlog_size"); size < needed {
			const mb = 1 << 20
			e.report(Warning, fmt.Sprintf("at %s a second, the %s backlog of %s holds %.1f s of writes; a longer break costs a full sync",
				byteSize(int64(rate)), byteSize(size), n.Addr, float64(size)/rate),
				fmt.Sprintf("Set repl-backlog-size to at least %dmb, which covers %s.", needed/mb+1, window))
		}
	}
}

// writeRate measures the primary's replication stream, in bytes a second.
func (e *exam) writeRate() (rate float64, ok bool) {
	if e.Primary.info == nil {
		return 0, false
	}
	c := e.access.NodeClient(e.Primary.Addr)
	defer c.Close()
	began := time.Now()
	before, err := Info(e.ctx, c, "replication")
	if err != nil || !sleep(e.ctx, e.sample) {
		return 0, false
	}
	after, err := Info(e.ctx, c, "replication")
	if err != nil {
		return 0, false
	}
	return float64(after.Int("master_repl_offset")-before.Int("master_repl_offset")) / time.Since(began).Seconds(), true
}
