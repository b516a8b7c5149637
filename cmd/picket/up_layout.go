package main

import (
	"cmp"
	"encoding/json"
	"errors"
	"fmt"
	"io/fs"
	"maps"
	"math"
	"os"
	"path/filepath"
	"slices"

	"picket/internal/config"
	"picket/internal/procgroup"
)

const (
	layoutFile   = "ports.json"
	layoutFormat = 1
	upNodePort   = 7379
	upProxyPort  = 7378
	upMaxShards  = 16
)

// firstPorts are the port flags of `picket up`.
type firstPorts struct{ node, sentinel, http, proxy uint16 }

// upLayout is the ports of `picket up`, by process name. It is saved, because configs and state name them.
type upLayout struct {
	Format int            `json:"format"`
	Ports  map[string]int `json:"ports"`
	HTTP   map[string]int `json:"http_ports"`
	// Proxy is 0 in a folder from before there was one. Nothing names it, so it may change.
	Proxy int `json:"proxy_port,omitempty"`
	// Shards is 0 for a group that is no cluster. Created is set once the cluster exists, which is then the user's to change.
	Shards  int  `json:"shards,omitempty"`
	Created bool `json:"created,omitempty"`
}

// names returns the names of the data nodes and of the sentinels.
func (l upLayout) names() (nodes, sentinels []string) {
	for i := range upSize * max(l.Shards, 1) {
		if l.Shards == 0 {
			nodes = append(nodes, procgroup.NodeName(i))
		} else {
			nodes = append(nodes, procgroup.ShardNodeName(procgroup.ShardName(i/upSize), i%upSize))
		}
	}
	for i := range upSize {
		sentinels = append(sentinels, procgroup.SentinelName(i))
	}
	return nodes, sentinels
}

func (l upLayout) firstNode() string {
	nodes, _ := l.names()
	return nodes[0]
}

func (l upLayout) whole() bool {
	processes := upSize * (max(l.Shards, 1) + 1)
	return l.Format == layoutFormat && l.Shards >= 0 && len(l.Ports) == processes && len(l.HTTP) == processes
}

func (l upLayout) httpAddr(p *procgroup.Process) string {
	return procgroup.Port{Number: l.HTTP[p.Name]}.Addr()
}

// loadLayout returns the layout saved in dir, or saves a new one. Either way its ports were free a moment ago.
func loadLayout(dir string, first firstPorts, shards int, given func(flag string) bool) (upLayout, error) {
	path := filepath.Join(dir, layoutFile)
	text, err := os.ReadFile(path)
	if errors.Is(err, fs.ErrNotExist) {
		return createLayout(path, first, shards)
	}
	if err != nil {
		return upLayout{}, err
	}
	var l upLayout
	if err := json.Unmarshal(text, &l); err != nil || !l.whole() {
		return l, fmt.Errorf("%s is damaged, or from another version; choose a new --dir", path)
	}
	if given("shards") && l.Shards == 0 {
		return l, fmt.Errorf("the group in %s was made without --shards; leave the flag out, or choose a new --dir", dir)
	}
	for _, c := range []struct {
		flag        string
		want, saved int
	}{
		{"shards", shards, l.Shards},
		{"port", int(first.node), l.Ports[l.firstNode()]},
		{"sentinel-port", int(first.sentinel), l.Ports["sentinel1"]},
		{"http-port", int(first.http), l.HTTP[l.firstNode()]},
	} {
		if given(c.flag) && c.want != 0 && c.want != c.saved {
			return l, fmt.Errorf("the group in %s was made with --%s %d; leave the flag out, or choose a new --dir", dir, c.flag, c.saved)
		}
	}
	saved := l.Proxy
	if err := l.claim(int(first.proxy)); err != nil || l.Proxy == saved {
		return l, err
	}
	return l, l.save(path)
}

func createLayout(path string, first firstPorts, shards int) (upLayout, error) {
	l := upLayout{Format: layoutFormat, Shards: shards, Ports: map[string]int{}, HTTP: map[string]int{}}
	nth := func(first uint16, n int) int {
		if first == 0 {
			return 0
		}
		return int(first) + n
	}
	nodes, sentinels := l.names()
	for i, name := range nodes {
		l.Ports[name], l.HTTP[name] = nth(first.node, i), nth(first.http, i)
	}
	for i, name := range sentinels {
		l.Ports[name], l.HTTP[name] = nth(first.sentinel, i), nth(first.http, len(nodes)+i)
	}
	if err := l.claim(int(first.proxy)); err != nil {
		return l, err
	}
	return l, l.save(path)
}

func (l upLayout) save(path string) error {
	text, err := json.MarshalIndent(l, "", "  ")
	if err != nil {
		return err
	}
	if err := os.MkdirAll(filepath.Dir(path), 0o700); err != nil {
		return err
	}
	return config.ReplaceFile(path, append(text, '\n'))
}

// claim checks that all the ports are free and distinct, and replaces each zero by a free one.
func (l *upLayout) claim(proxyFlag int) error {
	used := map[int]bool{}
	for _, ports := range []map[string]int{l.Ports, l.HTTP} {
		for _, name := range slices.Sorted(maps.Keys(ports)) {
			switch number := ports[name]; {
			case number > math.MaxUint16:
				return fmt.Errorf("%s would get port %d, and the highest is %d", name, number, math.MaxUint16)
			case used[number]:
				return fmt.Errorf("port %d would be used twice; leave more room between the first ports", number)
			}
			port, err := procgroup.ClaimPort(ports[name])
			if err != nil {
				return fmt.Errorf("%s: %w", name, err)
			}
			defer port.Release()
			ports[name], used[port.Number] = port.Number, true
		}
	}
	return l.claimProxy(proxyFlag, used)
}

// claimProxy fails only for a port that was asked for, so that the proxy never keeps a group from starting.
func (l *upLayout) claimProxy(asked int, used map[int]bool) error {
	wanted := cmp.Or(asked, l.Proxy)
	if wanted == 0 && l.Ports[l.firstNode()] == upNodePort {
		wanted = upProxyPort
	}
	if used[asked] {
		return fmt.Errorf("port %d would be used twice; choose another --proxy-port", asked)
	}
	port, err := procgroup.ClaimPort(wanted)
	if err != nil && asked == 0 {
		port, err = procgroup.ClaimPort(0)
	}
	if err != nil {
		return fmt.Errorf("proxy: %w", err)
	}
	port.Release()
	l.Proxy = port.Number
	return nil
}
