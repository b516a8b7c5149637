package inspect

import (
	"fmt"
	"slices"
	"strings"

	"picket/internal/slots"
)

const (
	sentinelLoginRemedy  = "Check sentinel auth-user and auth-pass, and that user's permissions on the node."
	stateRemedy          = "Make its dir writable, and leave room on that disk."
	diskRemedy           = "Read its log, and free or mend the disk."
	samePrimaryRemedy    = "Have every sentinel name the same primary."
	clusterEnabledRemedy = "Run Picket there with cluster-enabled yes, which takes a restart."
	maxClientsRemedy     = "Raise its maxclients, or close clients that it does not need."
	protectedModeRemedy  = "Give its default user a password, or set protected-mode no if no untrusted host can reach the port."
)

func mentions(text string, words ...string) bool {
	return slices.ContainsFunc(words, func(word string) bool { return strings.Contains(text, word) })
}

// knownRemedy recognises the causes that read the same whoever has met them, or else returns "".
func (e *exam) knownRemedy(cause string) string {
	switch {
	case mentions(cause, "maxclients", "max number of clients"):
		return maxClientsRemedy
	case mentions(cause, "protected mode"):
		return protectedModeRemedy
	case mentions(cause, copiedShard):
		return "It runs on a copy of that shard's data. Have the sentinels remove it, or stop it, empty its dirs and start it again."
	case mentions(cause, "cluster-enabled"):
		return clusterEnabledRemedy
	case mentions(cause, slots.SentinelCommand):
		return "Give the sentinels' user +picket-slots on that node."
	case mentions(cause, "another deployment", "another group"):
		return fmt.Sprintf("If its data can go, stop it, empty its dir and start it again. "+
			"If not, give it back to its own group, and run SENTINEL RESET %s on each sentinel.", e.Name)
	case mentions(cause, "sentinel cannot save"):
		return "Make the sentinels' state files writable, and leave room on their disks."
	case mentions(cause, "cannot save its write-safety state, or"):
		return stateRemedy + " If it has write-safety none, unset that."
	case mentions(cause, "sentinels disagree"):
		return samePrimaryRemedy
	case mentions(cause, "cannot save"):
		return stateRemedy
	case mentions(cause, "MISCONF", "disk"):
		return diskRemedy
	case mentions(cause, "loading", "LOADING"):
		return "Wait until it has loaded its data."
	}
	return ""
}

// troubleRemedy is for what the sentinels hold against a node that answers us.
func (e *exam) troubleRemedy(n Node) string {
	switch known := e.knownRemedy(n.Problem); {
	case known != "":
		return known
	case n.diskFailed():
		return diskRemedy
	case mentions(n.Problem, "AUTH", "WRONGPASS", "NOPERM"):
		return sentinelLoginRemedy
	case mentions(n.Problem, "unknown command"):
		return "Restore the command, or give every sentinel a matching sentinel rename-command."
	case mentions(n.Problem, "tls", "TLS", "x509"):
		return "Check tls-replication and the certificates, on the sentinels and on the node."
	case n.Problem == "" || mentions(n.Problem, "dial", "read:", "EOF", "closed", "does not answer", "timeout"):
		// Redis's sentinels give no reason.
		return "Check the network from the sentinels to the node" + e.loginSuspects(n, "sentinel auth-user and auth-pass") + "."
	}
	return "Read its log, and the sentinels' events."
}

// loginSuspects continues a list of things to check, with those that can matter for reaching a node.
func (e *exam) loginSuspects(n Node, settings string) (more string) {
	if e.access.Node.Password != "" || e.settings[n.Addr]["requirepass"] != "" {
		more += "; " + settings
	}
	if e.access.TLS != nil {
		more += "; tls-replication"
	}
	return more
}

// linkRemedy is for a replica that answers, as its primary does, and gets nothing from it.
func (e *exam) linkRemedy() string {
	return "Read the replica's log. Check the network between the data nodes" + e.loginSuspects(e.Primary, "masterauth and masteruser") + "."
}

// refusalRemedy is for a primary that runs, and that protection keeps from taking writes.
func (e *exam) refusalRemedy() string {
	var down []string
	for _, n := range e.Replicas {
		if n.info == nil {
			down = append(down, n.Addr)
		}
	}
	_, alive, needed := e.Votes()
	appointed := e.Primary.info["in_sync_replicas"] != ""
	switch {
	case e.Primary.saveError() != "":
		return stateRemedy
	case appointed && slices.ContainsFunc(e.Replicas, e.cutOff):
		return e.linkRemedy()
	case appointed:
		return "Bring back its replicas and a majority of the sentinels."
	case alive < needed:
		return e.tooFewVotesRemedy()
	case len(down) > 0:
		return "Start " + strings.Join(down, " and ") + ", which may hold later writes. If they are gone for good, " + e.forceRemedy()
	}
	return fmt.Sprintf("The sentinels appoint a primary within seconds. If this lasts, mend the other findings; "+
		"failing that, run SENTINEL FAILOVER %s FORCE on a sentinel, which may lose writes.", e.Name)
}

// forceRemedy ends a sentence with the last resort of a protected group.
func (e *exam) forceRemedy() string {
	return fmt.Sprintf("make sure that they stay down, then run SENTINEL FAILOVER %s FORCE on a sentinel, which may lose writes.", e.Name)
}
