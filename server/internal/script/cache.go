package script

import (
	"bytes"
	"crypto/sha1"
	"encoding/hex"
	"fmt"
	"strings"
)

// Cache holds the scripts of EVAL and SCRIPT LOAD. They share one Lua state, made at first use.
type Cache struct {
	log     Logger
	runtime *runtime
	scripts map[digest]*Script
	bytes   int
}

// entrySize is what a Script takes apart from its code, with its name and its place in a map.
const entrySize = 200

// digest is a SHA-1 in lower-case hexadecimal.
type digest [2 * sha1.Size]byte

func digestOf(data []byte) (d digest) {
	sum := sha1.Sum(data)
	hex.Encode(d[:], sum[:])
	return d
}

// NewCache returns an empty cache.
func NewCache(log Logger) *Cache { return &Cache{log: log, scripts: map[digest]*Script{}} }

// Len is the number of scripts.
func (c *Cache) Len() int { return len(c.scripts) }

// Bytes is the memory that they take.
func (c *Cache) Bytes() int { return c.bytes }

// Find returns the script with a SHA-1, in any letter case, or nil.
func (c *Cache) Find(sha []byte) *Script {
	if len(sha) != len(digest{}) {
		return nil
	}
	if s := c.scripts[digest(sha)]; s != nil {
		return s
	}
	var lower digest
	copy(lower[:], bytes.ToLower(sha))
	return c.scripts[lower]
}

// Load compiles a script, unless it is there already.
func (c *Cache) Load(source []byte) (_ *Script, err error) {
	sha := digestOf(source)
	if s := c.scripts[sha]; s != nil {
		return s, nil
	}
	body := string(source)
	s := &Script{Name: string(sha[:]), Declared: strings.HasPrefix(body, "#!")}
	if s.Declared {
		if s.Flags, body, err = scriptShebang(body); err != nil {
			return nil, err
		}
	}
	if c.runtime == nil {
		c.runtime = newScriptRuntime(c.log)
	}
	s.runtime = c.runtime
	if s.fn, err = c.runtime.l.Load(body, "@user_script"); err != nil {
		return nil, fmt.Errorf("ERR Error compiling script (new function): %w", err)
	}
	c.scripts[sha] = s
	c.bytes += entrySize + s.fn.CodeSize()
	return s, nil
}
