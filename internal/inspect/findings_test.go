package inspect

import (
	"strconv"

	"github.com/onsi/ginkgo/v2"
	. "github.com/onsi/gomega"
	"github.com/onsi/gomega/types"
)

// finding matches by severity, and by patterns for the problem and the remedy.
func finding(severity Severity, problem, remedy string) types.GomegaMatcher {
	return And(HaveField("Severity", severity), HaveField("Problem", MatchRegexp(problem)), HaveField("Remedy", MatchRegexp(remedy)))
}

// soundExam holds a protected group with nothing amiss. Its sentinels have no view, so no check dials them.
func soundExam() *exam {
	e := &exam{
		Group:    Group{Name: "main", Quorum: 2, Protected: true, WriteSafety: "replicated"},
		settings: map[string]Fields{},
	}
	node := func(addr, role string) Node {
		e.settings[addr] = Fields{"appendonly": "yes"}
		return Node{Addr: addr, Healthy: true, Member: true, entry: Fields{"master-link-status": "ok"}, info: Fields{"role": role, "slave_priority": "100"}}
	}
	e.Primary, e.Replicas = node("p:1", "master"), []Node{node("r:1", "slave"), node("r:2", "slave")}
	for i := range 3 {
		e.Sentinels = append(e.Sentinels, Sentinel{Addr: "s:" + strconv.Itoa(i+1), Alive: true, Voter: true})
	}
	return e
}

func stop(n *Node) {
	n.Healthy, n.Error, n.info, n.Obstacle = false, "connection refused", nil, "the sentinels get no answer from it"
}

func refuse(e *exam, why string) { e.Primary.info["write_safety_reason"] = why }

func loseMajority(e *exam) { e.Sentinels[0].Alive, e.Sentinels[1].Alive = false, false }

// expectFindings is a table's body: check is silent on a sound group, and says exactly want once it is spoilt.
func expectFindings(check func(*exam)) func(func(*exam), ...types.GomegaMatcher) {
	return func(spoil func(*exam), want ...types.GomegaMatcher) {
		e := soundExam()
		check(e)
		Expect(e.findings).To(BeEmpty())
		spoil(e)
		check(e)
		Expect(e.findings).To(ConsistOf(want))
	}
}

var _ = ginkgo.DescribeTable("The doctor finds a primary that", expectFindings((*exam).checkPrimary),
	ginkgo.Entry("is down", func(e *exam) { stop(&e.Primary) },
		finding(Critical, "p:1 is down: connection refused", "start the primary")),
	ginkgo.Entry("answers only the doctor", func(e *exam) { e.Primary.Healthy, e.Primary.Problem = false, "WRONGPASS" },
		finding(Critical, "count it as down .WRONGPASS", "auth-pass")),
	ginkgo.Entry("follows another node", func(e *exam) { e.Primary.info = Fields{"role": "slave", "master_host": "r", "master_port": "1"} },
		finding(Critical, "acts as a replica of r:1", "SENTINEL FAILOVER main")),
	ginkgo.Entry("refuses writes", func(e *exam) { refuse(e, "its lease ran out"); e.Primary.info["in_sync_replicas"] = "2" },
		finding(Critical, "refuses writes: its lease ran out", "Bring back")),
	ginkgo.Entry("waits for a node before it is appointed", func(e *exam) {
		refuse(e, "not appointed")
		e.Primary.Healthy, e.Primary.Problem = false, "it has restarted"
		stop(&e.Replicas[1])
	}, finding(Critical, "refuses writes: not appointed", "^Start r:2.*FORCE")),
	ginkgo.Entry("is not appointed because the sentinels cannot log in", func(e *exam) {
		refuse(e, "not appointed")
		e.Primary.Healthy, e.Primary.Problem = false, "NOAUTH"
	}, finding(Critical, "NOAUTH", "auth-pass")),
	ginkgo.Entry("is another deployment's", func(e *exam) {
		refuse(e, "not appointed")
		e.Primary.Healthy, e.Primary.Problem = false, "it belongs to another deployment"
	}, finding(Critical, "another deployment", "^If its data can go.*empty its dir")),
	ginkgo.Entry("cannot reach its replicas", func(e *exam) {
		refuse(e, "0 replicas are in sync")
		e.Primary.info["in_sync_replicas"], e.Replicas[0].info["master_link_status"] = "0", "down"
	}, finding(Critical, "0 replicas are in sync", `network between the data nodes\.$`)),
	ginkgo.Entry("the sentinels cannot replace", func(e *exam) { e.Primary.entry["protection-note"] = "no member answers" },
		finding(Warning, "hold an election back: no member answers", "Mend that")),
	ginkgo.Entry("troubles the sentinels", func(e *exam) { e.Primary.Problem = "NOPERM" },
		finding(Warning, "trouble with the primary p:1: NOPERM", "auth-user")),
	ginkgo.Entry("is being replaced", func(e *exam) { e.Primary.entry["flags"] = "master,failover_in_progress" },
		finding(Warning, "a failover is under way", "again")),
)

var _ = ginkgo.DescribeTable("The doctor finds a replica that", expectFindings((*exam).checkReplicas),
	ginkgo.Entry("is down", func(e *exam) { stop(&e.Replicas[0]) },
		finding(Warning, "r:1 could not be promoted", "SENTINEL RESET main")),
	ginkgo.Entry("answers only the doctor", func(e *exam) {
		e.Replicas[0].Healthy, e.Replicas[0].Problem = false, "WRONGPASS"
		e.judgeReplica(&e.Replicas[0])
	}, finding(Warning, "no answer from it, though we do .WRONGPASS", "auth-pass")),
	ginkgo.Entry("troubles the sentinels", func(e *exam) { e.Replicas[0].Problem = "NOPERM" },
		finding(Warning, "trouble with r:1: NOPERM", "auth-user")),
	ginkgo.Entry("would refuse its promotion", func(e *exam) { e.Replicas[0].Problem, e.Replicas[0].Obstacle = "NOPERM", "NOPERM" },
		finding(Warning, "r:1 could not be promoted: NOPERM", "auth-user")),
	ginkgo.Entry("has priority 0", func(e *exam) {
		e.Replicas[0].info["slave_priority"] = "0"
		e.judgeReplica(&e.Replicas[0])
	}, finding(OK, "replica-priority is 0", "not intended")),
	ginkgo.Entry("acts as a primary", func(e *exam) {
		e.Replicas[0].info["role"] = "master"
		e.judgeReplica(&e.Replicas[0])
	}, finding(Warning, "it acts as a primary", "make it a replica")),
	ginkgo.Entry("has no link", func(e *exam) {
		e.Replicas[0].info["master_link_status"] = "down"
		e.judgeReplica(&e.Replicas[0])
	}, finding(Warning, "link to the primary is down", `network between the data nodes\.$`)),
	ginkgo.Entry("has no link to a primary with a password", func(e *exam) {
		e.Replicas[0].info["master_link_status"], e.access.Node.Password = "down", "secret"
		e.judgeReplica(&e.Replicas[0])
	}, finding(Warning, "link to the primary is down", "masterauth")),
	ginkgo.Entry("will not sync before it has saved its own writes", func(e *exam) {
		e.Replicas[0].info["master_link_status"], e.Replicas[0].info["master_link_down_cause"] = "down", "it has writes, and cannot save them"
		e.judgeReplica(&e.Replicas[0])
	}, finding(Warning, "link to the primary is down: .*cannot save them", "leave room")),
	ginkgo.Entry("hears nothing on its link", func(e *exam) {
		e.Replicas[0].info["master_link_status"], e.Replicas[0].info["master_last_io_seconds_ago"] = "up", "9"
		e.judgeReplica(&e.Replicas[0])
	}, finding(Warning, "cannot reach the primary.* 9 s", "network between the data nodes")),
	ginkgo.Entry("has diverged", func(e *exam) {
		e.Replicas[0].info["replica_diverged"] = "DB index is out of range"
		e.judgeReplica(&e.Replicas[0])
	}, finding(Warning, "r:1 has diverged.*DB index", "databases")),
	ginkgo.Entry("is another deployment's", func(e *exam) {
		n := &e.Replicas[0]
		n.Problem, n.entry["obstacle"] = "it belongs to another deployment", "it belongs to another deployment"
		e.judgeReplica(n)
	}, finding(Warning, "r:1 .*another deployment", "^If its data can go")),
)

var _ = ginkgo.DescribeTable("With no replica to promote, the doctor", func(primaryDown bool, remedy string) {
	e := soundExam()
	stop(&e.Replicas[0])
	e.Replicas[1].Member, e.Replicas[1].Obstacle = false, "it is not in sync"
	if primaryDown {
		stop(&e.Primary)
	}
	e.checkReplicas()
	Expect(e.findings).To(ContainElement(finding(Critical, "no replica could be promoted", remedy)))
},
	ginkgo.Entry("has one catch up while a member runs", false, "let one sync"),
	ginkgo.Entry("offers FORCE once none does", true, "stay down, then run SENTINEL FAILOVER main FORCE.*may lose writes"),
)

var _ = ginkgo.DescribeTable("The doctor counts votes when", expectFindings((*exam).checkQuorum),
	ginkgo.Entry("the quorum is more than the sentinels", func(e *exam) { e.Quorum = 4 },
		finding(Critical, "only 3 sentinels", "SENTINEL SET main quorum 2")),
	ginkgo.Entry("the quorum is all of them", func(e *exam) { e.Quorum = 3 },
		finding(Warning, "every one of the 3", "bare majority")),
	ginkgo.Entry("none is left to spare", func(e *exam) { e.Sentinels[0].Alive = false },
		finding(Warning, "only 2 of 3", "Start the sentinels")),
	ginkgo.Entry("a majority is up, but not the quorum", func(e *exam) { e.Quorum, e.Sentinels[0].Alive = 3, false },
		finding(Critical, "2 of 3 sentinels are up, and a failover needs 3", "SENTINEL SET main quorum 2")),
	ginkgo.Entry("the majority is lost, and every member runs", func(e *exam) {
		loseMajority(e)
		stop(&e.Replicas[0])
		e.Replicas[0].Member = false
	}, finding(Critical, "1 of 3", "take over their votes; nothing is lost.*runbook")),
	ginkgo.Entry("the majority is lost with a member", func(e *exam) { loseMajority(e); stop(&e.Replicas[0]) },
		finding(Critical, "1 of 3", "stay down, then run SENTINEL FAILOVER main FORCE.*may lose writes.*runbook")),
	ginkgo.Entry("a plain group has lost its majority", func(e *exam) { loseMajority(e); e.Protected = false },
		finding(Critical, "1 of 3", "start new ones, then run SENTINEL RESET main")),
	ginkgo.Entry("a plain group has lost its primary too", func(e *exam) { loseMajority(e); stop(&e.Primary); e.Protected = false },
		finding(Critical, "1 of 3", "SENTINEL FAILOVER main on one that is left")),
)

var _ = ginkgo.DescribeTable("The doctor finds a sentinel that", expectFindings((*exam).checkVoters),
	ginkgo.Entry("is down in a protected group", func(e *exam) { e.Sentinels[0].Alive = false },
		finding(Warning, "s:1 is down", "take over its vote")),
	ginkgo.Entry("is down in a plain group", func(e *exam) { e.Sentinels[0].Alive, e.Protected = false, false },
		finding(Warning, "s:1 is down", "SENTINEL RESET main")),
	ginkgo.Entry("is gone, and only the record knows", func(e *exam) { e.Primary.entry["voters"] = "5" },
		finding(Warning, "2 in all, still count", "SENTINEL RESET main")),
	ginkgo.Entry("has no vote", func(e *exam) { e.Sentinels[0].Voter = false },
		finding(Warning, "s:1 has no vote yet", "majority of the voters")),
)

var _ = ginkgo.It("The doctor finds a sentinel that is out of touch with another", func() {
	e := exam{Group: Group{Sentinels: []Sentinel{
		{Addr: "s:1", view: Fields{}, peers: []Fields{{"ip": "s", "port": "2", "flags": "sentinel"}}},
		{Addr: "s:2", view: Fields{}, peers: []Fields{{"ip": "s", "port": "1", "flags": "s_down,sentinel"}}},
	}}}
	e.checkAgreement()
	Expect(e.findings).To(ConsistOf(finding(Warning, "s:2 is not in touch with sentinel s:1", "announce-ip")))
})

var _ = ginkgo.DescribeTable("For sentinels that name different primaries, the doctor blames", func(peers []Fields, remedy string) {
	e := exam{Group: Group{Name: "main", Quorum: 2, Sentinels: []Sentinel{
		{Addr: "s:1", Primary: "r:1", view: Fields{"role-reported": "slave"}, peers: peers},
		{Addr: "s:2", Primary: "p:1", view: Fields{"role-reported": "master"}},
	}}}
	e.checkAgreement()
	Expect(e.findings[0]).To(finding(Critical, "s:1 takes r:1", remedy))
	Expect(e.findings).To(HaveLen(1 + len(peers)))
},
	ginkgo.Entry("the config, if they have never met", nil, "sentinel monitor main p 1 2"),
	ginkgo.Entry("the network, if they have lost touch", []Fields{{"ip": "s", "port": "2", "flags": "s_down"}}, "Repair the network"),
)

var _ = ginkgo.DescribeTable("The doctor finds nodes with", expectFindings((*exam).checkDatabases),
	ginkgo.Entry("fewer databases than another", func(e *exam) { e.settings["p:1"]["databases"], e.settings["r:2"]["databases"] = "32", "16" },
		finding(Warning, "r:2 has 16 databases and p:1 has 32", "same databases")),
)

var _ = ginkgo.DescribeTable("The doctor finds an address that only the group can reach", expectFindings((*exam).checkAddresses),
	ginkgo.Entry("of a node", func(e *exam) { e.Replicas[0].Error = "i/o timeout" },
		finding(Warning, "r:1 answers the sentinels, but not us.*i/o timeout", "replica-announce-ip")),
	ginkgo.Entry("of a sentinel at maxclients", func(e *exam) { e.Sentinels[0].Error = "it has reached maxclients" },
		finding(Warning, "s:1 .*maxclients", "^Raise its maxclients")),
	ginkgo.Entry("of a sentinel", func(e *exam) { e.Sentinels[0].Error = "i/o timeout" },
		finding(Warning, "s:1 answers its peers, but not us.*i/o timeout", "sentinel announce-ip")),
)

var _ = ginkgo.DescribeTable("The doctor weighs min-replicas-to-write", expectFindings((*exam).checkWriteQuorum),
	ginkgo.Entry("with none to spare", func(e *exam) { e.settings["p:1"]["min-replicas-to-write"] = "2" },
		finding(Warning, "min-replicas-to-write is 2, with no replica to spare", "Add a replica")),
	ginkgo.Entry("with too few linked", func(e *exam) {
		e.settings["p:1"]["min-replicas-to-write"], e.Replicas[0].entry["master-link-status"] = "2", "err"
	}, finding(Critical, "writes are refused.*in sync is 1", "lower min-replicas-to-write")),
)

var _ = ginkgo.DescribeTable("The doctor finds data at risk when", expectFindings((*exam).checkPersistence),
	ginkgo.Entry("a protected primary saves nothing", func(e *exam) { e.settings["p:1"]["appendonly"] = "no" },
		finding(Warning, "if all nodes stop at once", "appendonly yes")),
	ginkgo.Entry("a plain primary saves nothing", func(e *exam) { e.settings["p:1"]["appendonly"], e.Protected = "no", false },
		finding(Warning, "comes back empty", "appendonly yes")),
	ginkgo.Entry("a snapshot has failed", func(e *exam) { e.Replicas[0].info["rdb_last_bgsave_status"] = "err" },
		finding(Critical, "r:1 cannot write to its disk", "mend the disk")),
	ginkgo.Entry("a node has set writes aside", func(e *exam) { e.Replicas[0].info["discarded_writes"] = "saved as discarded-1.resp" },
		finding(OK, "r:1 had writes .*discarded-1.resp", "replay")),
	ginkgo.Entry("a node could not set writes aside", func(e *exam) { e.Replicas[0].info["discarded_writes"] = "not saved, no space" },
		finding(Warning, "r:1 had writes .*not saved", "leave room")),
	ginkgo.Entry("a node cannot save its state", func(e *exam) { e.Replicas[0].info["write_safety_save_error"] = "read-only file system" },
		finding(Warning, "r:1 cannot save its state.*read-only", "dir writable")),
	ginkgo.Entry("the log cannot be written", func(e *exam) { e.Primary.info["aof_last_write_status"] = "err" },
		finding(Critical, "p:1 cannot write to its disk", "mend the disk")),
)

var _ = ginkgo.DescribeTable("The doctor finds a group without protection", expectFindings((*exam).checkProtection),
	ginkgo.Entry("as a note", func(e *exam) { e.Protected, e.ProtectionNote = false, "s:1 is Redis" },
		finding(OK, "may lose acknowledged writes: s:1 is Redis", "write-safety replicated")),
	ginkgo.Entry("as a warning if a fault is the cause", func(e *exam) { e.Protected, e.ProtectionNote = false, "p:1 cannot save its state" },
		finding(Warning, "runs unprotected.*p:1 cannot save", "dir writable")),
	ginkgo.Entry("as a warning if a node asks for it", func(e *exam) { e.Protected, e.settings["r:2"]["write-safety"] = false, "fenced" },
		finding(Warning, "r:2 asks for write-safety fenced", "Make every sentinel")),
)
