package procgroup

import (
	"context"
	"fmt"
	"os"
	"path/filepath"
	"strings"

	"picket/internal/resp"
)

// ConfigPath is the process's config file.
func (p *Process) ConfigPath() string {
	if p.Sentinel {
		return filepath.Join(p.Dir, "sentinel.conf")
	}
	return filepath.Join(p.Dir, "redis.conf")
}

// ResetConfig undoes every rewrite of the config file, as a deployment tool would.
func (p *Process) ResetConfig() error {
	p.mu.Lock()
	defer p.mu.Unlock()
	return p.writeConfig(p.created)
}

// Render writes the config afresh from the group's options, naming the given primary.
func (p *Process) Render(primary *Process) error {
	p.created = p.config(primary)
	return p.ResetConfig()
}

func (p *Process) configured() bool {
	_, err := os.Stat(p.ConfigPath())
	return err == nil
}

// create gives the process its config file, unless an earlier group left one, and starts it.
func (p *Process) create(ctx context.Context, primary *Process) error {
	p.created = p.config(primary)
	if !p.configured() {
		if err := p.writeConfig(p.created); err != nil {
			return err
		}
	}
	return p.Start(ctx)
}

func (p *Process) writeConfig(text []byte) error {
	if err := os.MkdirAll(p.Dir, 0o700); err != nil {
		return err
	}
	return os.WriteFile(p.ConfigPath(), text, 0o600)
}

func (p *Process) config(primary *Process) []byte {
	opts := p.group.opts
	lines := []string{"bind " + p.Host(), "dir " + quote(p.Dir)}
	if opts.Access.TLS != nil {
		lines = append(lines, "port 0", fmt.Sprint("tls-port ", p.listen.Port()))
	} else {
		lines = append(lines, fmt.Sprint("port ", p.listen.Port()))
	}
	if opts.Cuttable {
		lines = append(lines, "bind-source-addr "+p.source.String())
	} else if p.Host() != loopback {
		// Redis takes any other address for a remote one.
		lines = append(lines, "bind-source-addr "+p.Host(), "protected-mode no")
	}
	if p.Sentinel {
		lines = append(lines, p.sentinelConfig(primary)...)
	} else {
		lines = append(lines, p.nodeConfig(primary)...)
	}
	if opts.ConfigFor != nil {
		lines = append(lines, opts.ConfigFor(p)...)
	}
	return []byte(strings.Join(lines, "\n") + "\n")
}

func (p *Process) nodeConfig(primary *Process) []string {
	opts := p.group.opts
	lines := []string{`save ""`, "repl-diskless-sync-delay 0"}
	if p != primary {
		lines = append(lines, "replicaof "+primary.HostName()+" "+primary.Port())
	}
	if opts.Cuttable {
		lines = append(lines, "replica-announce-ip "+loopback, "replica-announce-port "+p.Port())
	}
	if opts.Domain != "" {
		lines = append(lines, "replica-announce-ip "+p.HostName())
	}
	if opts.WriteSafety != "" && p.Program().Picket {
		lines = append(lines, "write-safety "+quote(opts.WriteSafety))
	}
	return append(lines, opts.NodeConfig...)
}

func (p *Process) sentinelConfig(primary *Process) []string {
	opts := p.group.opts
	name := quote(opts.Name)
	var lines []string
	if opts.Domain != "" {
		lines = append(lines, "sentinel resolve-hostnames yes")
	}
	lines = append(lines,
		fmt.Sprintf("sentinel monitor %s %s %s %d", name, primary.HostName(), primary.Port(), opts.Quorum),
		fmt.Sprintf("sentinel down-after-milliseconds %s %d", name, opts.DownAfter.Milliseconds()),
		fmt.Sprintf("sentinel failover-timeout %s %d", name, opts.FailoverTimeout.Milliseconds()),
	)
	if opts.Cuttable {
		lines = append(lines, "sentinel announce-ip "+loopback, "sentinel announce-port "+p.Port())
	}
	return append(lines, opts.SentinelConfig...)
}

// quote makes text one argument of a directive.
func quote(text string) string { return string(resp.AppendQuoted(nil, []byte(text))) }
