// Package store keeps a sentinel's state file: its identity, votes and epochs,
// what it has learned, and what it was told that the config file could not take.
package store

import (
	"crypto/rand"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"reflect"
	"sync"
	"syscall"

	"picket/internal/vfs"
	"picket/sentinel/internal/core"
	"picket/sentinel/internal/link"
)

const (
	formatVersion = 1
	// The file may hold passwords.
	permissions = 0o600
)

// contents is the file, as JSON.
type contents struct {
	Version int `json:"version"`
	// Sequence tells the newer of two files, after the state has moved between folders.
	Sequence uint64 `json:"sequence"`
	// Home is the first of its writer's Places. It tells our file in dir from another sentinel's.
	Home   string     `json:"home"`
	State  core.State `json:"state"`
	Salt   string     `json:"salt"`
	Config baseline   `json:"config"`
	// Globals and Access are present only where they differ from the config file's.
	Globals *Globals               `json:"globals,omitempty"`
	Access  map[string]link.Access `json:"access,omitempty"`
}

// Store is an open, locked state file.
type Store struct {
	fsys vfs.FS
	path string
	lock io.Closer

	mu    sync.Mutex
	file  contents
	saved Setup
	// superseded is a file in another place, to be removed once ours is durable.
	superseded string
}

// Places lists where the state file may be, best first: beside the config, then in dir.
// The port keeps apart the sentinels that share a dir.
func Places(configPath, dir string, port int) []string {
	inDir := filepath.Join(dir, fmt.Sprintf("sentinel-%d.state", port))
	if configPath == "" {
		return []string{inDir}
	}
	return []string{configPath + ".state", inDir}
}

// Open locks the first place that can be written, and returns what the newest
// state file and the config, declared, say together.
func Open(fsys vfs.FS, places []string, declared Setup) (*Store, Setup, error) {
	s := &Store{fsys: fsys, saved: declared}
	if err := s.claim(places); err != nil {
		return nil, Setup{}, err
	}
	_ = vfs.RemoveAbandoned(fsys, filepath.Dir(s.path)) // leftovers cost only space
	if err := s.load(places); err != nil {
		s.Close()
		return nil, Setup{}, err
	}
	if s.file.Sequence == 0 {
		s.file.Salt = rand.Text()
	} else {
		s.saved = merge(declared, s.file)
	}
	s.file.Version, s.file.Home = formatVersion, places[0]
	s.file.Config = newBaseline(s.file.Salt, declared)
	return s, s.saved, nil
}

func (s *Store) claim(places []string) error {
	var failures []error
	for _, path := range places {
		// A folder is writable if a file can be made in it; modes do not tell, on a read-only mount.
		probe, err := vfs.NewReplacement(s.fsys, path, permissions)
		if err == nil {
			probe.Discard()
			s.lock, err = s.fsys.Lock(path + ".lock")
		}
		if err == nil {
			s.path = path
			return nil
		}
		if errors.Is(err, vfs.ErrLocked) {
			return fmt.Errorf("the state file %s is %w", path, vfs.ErrLocked)
		}
		failures = append(failures, err)
	}
	return fmt.Errorf("a sentinel needs a folder for its votes; set dir to one that it can write: %w", errors.Join(failures...))
}

// load finds the newest file that is this sentinel's.
func (s *Store) load(places []string) error {
	writable := false
	for _, path := range places {
		own := path == s.path
		writable = writable || own // claim passed over the places before ours
		if planted(s.fsys, path) {
			if own {
				return fmt.Errorf("the state file %s belongs to another user, in a folder that anyone can write; set dir to a private one", path)
			}
			continue
		}
		found, err := read(s.fsys, path)
		if err != nil {
			return err
		}
		if !own && found.Home != places[0] {
			continue
		}
		if !own && writable {
			s.superseded = path
		}
		if !writable {
			// This file cannot be removed, so it may be read again long after its
			// promises were overtaken. Without them the sentinel is a newcomer, which is safe.
			for i := range found.State.Groups {
				found.State.Groups[i].Register = nil
			}
		}
		if found.Sequence > s.file.Sequence {
			s.file = found
		}
	}
	return nil
}

// planted reports whether anyone could have put the file there, as in /tmp. A state file names scripts to run.
func planted(fsys vfs.FS, path string) bool {
	const writableByAll = 0o002
	folder, err := fsys.Stat(filepath.Dir(path))
	if err != nil || folder.Mode()&writableByAll == 0 {
		return false
	}
	file, err := fsys.Stat(path)
	if err != nil {
		return false
	}
	stat, ok := file.Sys().(*syscall.Stat_t)
	return ok && int(stat.Uid) != os.Geteuid()
}

// read returns zero contents if there is no file.
func read(fsys vfs.FS, path string) (contents, error) {
	data, err := vfs.ReadFile(fsys, path)
	if errors.Is(err, fs.ErrNotExist) {
		return contents{}, nil
	}
	if err != nil {
		return contents{}, err
	}
	var c contents
	err = json.Unmarshal(data, &c)
	switch {
	case c.Version > formatVersion:
		return c, fmt.Errorf("the state file %s has version %d, and this Picket reads up to %d", path, c.Version, formatVersion)
	case err == nil && (c.Version < 1 || c.Sequence == 0):
		err = errors.New("no version or sequence")
	}
	if err != nil {
		return c, fmt.Errorf("the state file %s is damaged (%w); move it away to start as a new sentinel", path, err)
	}
	return c, nil
}

// Path is where the state is written.
func (s *Store) Path() string { return s.path }

// Save returns once setup is durable.
func (s *Store) Save(setup Setup) error {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.saved = setup
	return s.writeLocked()
}

// Declare records that the config file has been rewritten to say declared.
func (s *Store) Declare(declared Setup) error {
	s.mu.Lock()
	defer s.mu.Unlock()
	config := newBaseline(s.file.Salt, declared)
	if reflect.DeepEqual(config, s.file.Config) {
		return nil
	}
	s.file.Config = config
	return s.writeLocked()
}

func (s *Store) writeLocked() error {
	f, setup := &s.file, s.saved
	f.Sequence++
	f.State, f.Globals, f.Access = setup.State, nil, map[string]link.Access{}
	if digest(f.Salt, setup.Globals) != f.Config.Globals {
		f.Globals = &setup.Globals
	}
	for _, group := range setup.State.Groups {
		if access := setup.Access[group.Name]; digest(f.Salt, access) != f.Config.Groups[group.Name].Access {
			f.Access[group.Name] = access
		}
	}
	data, err := json.Marshal(f)
	if err != nil {
		return err
	}
	if err := vfs.WriteReserved(s.fsys, s.path, append(data, '\n'), permissions); err != nil {
		return err
	}
	if s.superseded != "" {
		_ = s.fsys.Remove(s.superseded) // if it stays, its sequence is the lower
		s.superseded = ""
	}
	return nil
}

// Close releases the lock.
func (s *Store) Close() { _ = s.lock.Close() }
