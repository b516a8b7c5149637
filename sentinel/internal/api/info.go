package api

import (
	"cmp"
	"fmt"
	"os"
	"runtime"
	"slices"
	"strconv"
	"strings"
	"syscall"
	"time"

	"picket/internal/pubsub"
	"picket/internal/version"
)

// infoText is an INFO reply being written.
type infoText struct{ strings.Builder }

var oneLine = strings.NewReplacer("\r", " ", "\n", " ")

func (t *infoText) text(name, value string) {
	t.WriteString(name + ":" + oneLine.Replace(value) + "\r\n")
}

func (t *infoText) number(name string, n int64) { t.text(name, strconv.FormatInt(n, 10)) }

var infoSections = []struct {
	title string
	write func(*Server, *infoText)
}{
	{"Server", (*Server).infoServer},
	{"Clients", (*Server).infoClients},
	{"Stats", (*Server).infoStats},
	{"CPU", (*Server).infoCPU},
	{"Sentinel", (*Server).infoSentinel},
}

func info(s *session, args []string) {
	var text infoText
	for _, section := range infoSections {
		selects := func(arg string) bool {
			return slices.Contains([]string{"all", "default", "everything", strings.ToLower(section.title)}, strings.ToLower(arg))
		}
		if len(args) > 1 && !slices.ContainsFunc(args[1:], selects) {
			continue
		}
		if text.Len() > 0 {
			text.WriteString("\r\n")
		}
		text.WriteString("# " + section.title + "\r\n")
		section.write(s.server, &text)
	}
	s.out.BulkString(text.String())
}

func (srv *Server) infoServer(t *infoText) {
	const day = 24 * time.Hour
	uptime := srv.sup.Status().Uptime
	executable, _ := os.Executable() // left empty if unknown
	t.text("redis_version", version.Redis)
	t.text("picket_version", version.Picket)
	t.text("redis_mode", "sentinel")
	t.text("os", runtime.GOOS+" "+runtime.GOARCH)
	t.number("arch_bits", strconv.IntSize)
	t.number("process_id", int64(os.Getpid()))
	t.text("run_id", srv.runID)
	t.number("tcp_port", int64(cmp.Or(srv.cfg.Port, srv.cfg.TLS.Port)))
	t.number("server_time_usec", time.Now().UnixMicro())
	t.number("uptime_in_seconds", int64(uptime/time.Second))
	t.number("uptime_in_days", int64(uptime/day))
	t.text("executable", executable)
	t.text("config_file", srv.cfg.File)
}

func (srv *Server) infoClients(t *infoText) {
	t.number("connected_clients", int64(srv.Clients()))
	t.number("maxclients", int64(srv.cfg.Maxclients))
	t.number("blocked_clients", 0) // no command of a sentinel blocks
}

func (srv *Server) infoStats(t *infoText) {
	channels, patterns := srv.events.topics(pubsub.Channel), srv.events.topics(pubsub.Pattern)
	t.number("total_connections_received", srv.stats.connections.Load())
	t.number("total_commands_processed", srv.stats.commands.Load())
	t.number("total_net_input_bytes", srv.stats.bytesIn.Load())
	t.number("total_net_output_bytes", srv.stats.bytesOut.Load())
	t.number("rejected_connections", srv.stats.rejected.Load())
	t.number("pubsub_channels", int64(channels))
	t.number("pubsub_patterns", int64(patterns))
	t.number("client_query_buffer_limit_disconnections", srv.stats.inputOverflows.Load())
	t.number("client_output_buffer_limit_disconnections", srv.stats.outputOverflows.Load())
}

func (srv *Server) infoCPU(t *infoText) {
	seconds := func(v syscall.Timeval) string { return fmt.Sprintf("%d.%06d", v.Sec, v.Usec) }
	var self, children syscall.Rusage
	_ = syscall.Getrusage(syscall.RUSAGE_SELF, &self) // cannot fail with valid arguments
	_ = syscall.Getrusage(syscall.RUSAGE_CHILDREN, &children)
	t.text("used_cpu_sys", seconds(self.Stime))
	t.text("used_cpu_user", seconds(self.Utime))
	t.text("used_cpu_sys_children", seconds(children.Stime))
	t.text("used_cpu_user_children", seconds(children.Utime))
}

func (srv *Server) infoSentinel(t *infoText) {
	groups, jobs := srv.sup.Groups(), srv.sup.PendingScripts()
	running := 0
	for _, job := range jobs {
		if job.PID != 0 {
			running++
		}
	}
	t.number("sentinel_masters", int64(len(groups)))
	t.number("sentinel_tilt", 0) // Picket has no such mode, but monitoring reads the field
	t.number("sentinel_tilt_since_seconds", -1)
	t.number("sentinel_running_scripts", int64(running))
	t.number("sentinel_scripts_queue_length", int64(len(jobs)))
	t.number("sentinel_simulate_failure_flags", int64(srv.sup.Status().SimulatedFailures))
	for i, g := range groups {
		t.text("master"+strconv.Itoa(i), fmt.Sprintf("name=%s,status=%s,address=%s:%d,slaves=%d,sentinels=%d",
			g.Name, g.Status, g.Primary.Addr.Host, g.Primary.Addr.Port, len(g.Replicas), len(g.Sentinels)+1))
	}
}

func role(s *session, _ []string) {
	s.out.Array(2)
	s.out.BulkString("sentinel")
	s.out.Strings(s.server.sup.GroupNames()...)
}
