package inspect

import (
	"cmp"
	"fmt"
	"net/netip"
	"slices"
	"strings"
)

// checkDatabases finds a node that could not apply all that another accepts.
func (e *exam) checkDatabases() {
	var most Node
	count := func(n Node) int64 { return e.settings[n.Addr].Int("databases") }
	for _, n := range e.reachable() {
		if count(n) > count(most) {
			most = n
		}
	}
	for _, n := range e.reachable() {
		if count(n) > 0 && count(n) < count(most) {
			e.report(Warning, fmt.Sprintf("%s has %d databases and %s has %d, so it cannot follow a write to the others", n.Addr, count(n), most.Addr, count(most)),
				"Give every node the same databases setting, and restart those that change.")
		}
	}
}

// checkProtectedMode looks at nodes that have no password and listen beyond loopback. Picket, like Redis 7, then serves
// only its own host. Redis 6.2 with a bind directive serves everyone, and so do the official images, whose default differs.
func (e *exam) checkProtectedMode() {
	oneHost := !slices.ContainsFunc(e.Nodes(), func(n Node) bool { return !isLoopback(n.Addr) })
	for _, n := range e.reachable() {
		settings := e.settings[n.Addr]
		if settings == nil || bindsLoopbackOnly(settings["bind"]) || settings["requirepass"] != "" || e.needsLogin(n) {
			continue
		}
		picket, bound := n.info["picket_version"] != "", settings["bind"] != "" && settings["bind"] != "* -::*"
		severity := Warning
		if oneHost && !bound {
			severity = OK
		}
		switch on := settings["protected-mode"] == "yes"; {
		case on && !picket && bound && majorVersion(n.info["redis_version"]) < 7:
			e.report(Warning, n.Addr+" serves other hosts without a password because it has a bind directive; in protected mode, Picket would turn them away", protectedModeRemedy)
		case on:
			e.report(severity, n.Addr+" has no password, so protected mode turns away clients on other hosts, "+
				"which the official images, or Redis 6.2 with bind, would serve", protectedModeRemedy)
		case !picket:
			e.report(OK, n.Addr+" serves other hosts without a password; if its protected-mode no is only an official image's default, Picket would turn them away",
				"Before a migration, give the default user a password, or put protected-mode no in the config.")
		}
	}
}

func bindsLoopbackOnly(bind string) bool {
	hosts := strings.Fields(bind)
	return len(hosts) > 0 && !slices.ContainsFunc(hosts, func(host string) bool { return !isLoopbackHost(strings.TrimPrefix(host, "-")) })
}

func isLoopbackHost(host string) bool {
	ip, _ := netip.ParseAddr(host)
	return ip.IsLoopback() || host == "localhost"
}

func majorVersion(version string) (major int) {
	_, _ = fmt.Sscanf(version, "%d.", &major)
	return major
}

func (e *exam) checkPersistence() {
	settings := e.settings[e.Primary.Addr]
	if settings != nil && settings["save"] == "" && settings["appendonly"] != "yes" {
		risk := "if it restarts before a failover, it comes back empty and its replicas copy that"
		if e.Protected {
			risk = "if all nodes stop at once, everything is lost"
		}
		e.report(Warning, fmt.Sprintf("the primary %s keeps nothing on disk: %s", e.Primary.Addr, risk), "Set appendonly yes on every node.")
	}
	for _, n := range e.reachable() {
		if n.diskFailed() {
			e.report(Critical, n.Addr+" cannot write to its disk, and as a primary refuses writes", diskRemedy)
		}
		if fate := n.info["discarded_writes"]; strings.HasPrefix(fate, "saved") {
			e.report(OK, n.Addr+" had writes that its new primary lacks: "+fate, "Look through the file, replay what is still wanted, and delete it.")
		} else if fate != "" {
			e.report(Warning, n.Addr+" had writes that its new primary lacks: "+fate, stateRemedy)
		}
		if why := n.saveError(); why != "" {
			e.report(Warning, fmt.Sprintf("%s cannot save its state, which protection needs: %s", n.Addr, why), stateRemedy)
		}
	}
}

func (e *exam) checkProtection() {
	if e.Protected {
		return
	}
	remedy := e.knownRemedy(e.ProtectionNote)
	for _, n := range e.reachable() {
		if mode := e.settings[n.Addr]["write-safety"]; mode == "fenced" || mode == "replicated" {
			e.report(Warning, fmt.Sprintf("%s asks for write-safety %s, but the group is not protected: %s", n.Addr, mode, e.ProtectionNote),
				cmp.Or(remedy, "Make every sentinel, and every node that can be promoted, Picket."))
			return
		}
	}
	if remedy != "" {
		e.report(Warning, "the group runs unprotected, so a failover may lose acknowledged writes: "+e.ProtectionNote, remedy)
		return
	}
	e.report(OK, "a failover may lose acknowledged writes: "+e.ProtectionNote,
		"To lose none, run Picket throughout with write-safety replicated.")
}
