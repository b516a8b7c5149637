package core

import (
	"strconv"
	"strings"
	"time"

	"picket/internal/guard"
)

const defaultPriority = 100

// nodeInfo is what a sentinel reads in INFO.
type nodeInfo struct {
	runID           string
	isReplica       bool
	picket          bool
	guarded         bool // it belongs to a protected group
	replID, replID2 string
	offset          int64
	replicas        []Addr

	upstream    Addr
	linkUp      bool
	linkDownFor time.Duration
	neverLinked bool
	priority    int
	hidden      bool
	diverged    string // why its data is not a copy of its primary's
}

func parseInfo(text string) nodeInfo {
	info := nodeInfo{priority: defaultPriority}
	var primaryOffset int64
	for line := range strings.Lines(text) {
		name, value, _ := strings.Cut(strings.TrimRight(line, "\r\n"), ":")
		switch name {
		case "run_id":
			if len(value) == idLength && guard.IsWord(value) {
				info.runID = value
			}
		case "role":
			info.isReplica = value == "slave"
		case guard.InfoMarker:
			info.picket = true
		case guard.InfoGroup:
			info.guarded = true
		case "master_replid":
			info.replID = value
		case "master_replid2":
			info.replID2 = value
		case "master_repl_offset":
			primaryOffset = number(value)
		case "slave_repl_offset":
			info.offset = number(value)
		case "master_host":
			info.upstream.Host = oneLine(value)
		case "master_port":
			info.upstream.Port = int(number(value))
		case "master_link_status":
			info.linkUp = value == "up"
		case "master_link_down_since_seconds":
			seconds := min(number(value), int64(maxPeriod/time.Second))
			info.neverLinked, info.linkDownFor = seconds < 0, time.Duration(max(seconds, 0))*time.Second
		case "slave_priority":
			info.priority = int(number(value))
		case "replica_diverged":
			info.diverged = oneLine(value)
		case "replica_announced":
			info.hidden = value == "0"
		default:
			if addr, ok := parseReplicaLine(name, value); ok {
				info.replicas = append(info.replicas, addr)
			}
		}
	}
	if !info.isReplica {
		info.offset = primaryOffset
	}
	return info
}

// number reads an INFO field. What is no number counts as 0, as in Redis.
func number(s string) int64 {
	n, _ := strconv.ParseInt(s, 10, 64)
	return n
}

// parseReplicaLine reads slave0:ip=10.0.0.2,port=6379,state=online,...
func parseReplicaLine(name, value string) (Addr, bool) {
	index, ok := strings.CutPrefix(name, "slave")
	if !ok || index == "" || index[0] < '0' || index[0] > '9' {
		return Addr{}, false
	}
	var addr Addr
	for field := range strings.SplitSeq(value, ",") {
		switch k, v, _ := strings.Cut(field, "="); k {
		case "ip":
			addr.Host = v
		case "port":
			addr.Port = int(number(v))
		}
	}
	return addr, addr.Valid()
}
