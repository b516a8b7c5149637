package aof

import (
	"bufio"
	"fmt"
	"io"
	"strconv"
	"strings"
	"testing"
	"time"

	. "github.com/onsi/ginkgo/v2"
	. "github.com/onsi/gomega"

	"picket/internal/resp"
	"picket/internal/vfs"
)

func TestAOF(t *testing.T) {
	RegisterFailHandler(Fail)
	SetDefaultEventuallyTimeout(30 * time.Second)
	SetDefaultEventuallyPollingInterval(time.Millisecond)
	RunSpecs(t, "AOF")
}

const (
	replID        = "0123456789012345678901234567890123456789"
	manifestPath  = "/d/log/a.aof.manifest"
	firstIncrPath = "/d/log/a.aof.1.incr.aof"
)

func command(words ...string) string { return string(resp.AppendCommand(nil, words...)) }

func transaction(commands ...string) string {
	return command("MULTI") + strings.Join(commands, "") + command("EXEC")
}

// node stands for a server whose data is the list of the commands that it has run.
type node struct {
	disk    vfs.FS
	log     *Log
	data    []string
	at      Position
	summary Summary
}

func (n *node) replay() Replay {
	return Replay{
		Snapshot: func(in *bufio.Reader) error {
			line, err := in.ReadString('\n')
			n.data = strings.Fields(strings.TrimPrefix(line, "REDIS"))
			return err
		},
		Command: func(db int, args [][]byte) error {
			word := string(args[len(args)-1])
			if db != 0 {
				word += "@" + strconv.Itoa(db)
			}
			n.data = append(n.data, word)
			return nil
		},
	}
}

// boot loads what is on the disk, as a server does.
func boot(disk vfs.FS, fsync Fsync) (*node, error) {
	log, err := Open(Location{FS: disk, Dir: "/d", Folder: "log", Name: "a.aof"})
	if err != nil {
		return nil, err
	}
	n := &node{disk: disk, log: log, at: Position{ReplID: replID}}
	found, err := log.Exists()
	if found {
		if n.summary, err = log.Load(n.replay(), true); n.summary.Position.ReplID != "" {
			n.at = n.summary.Position
		}
	}
	if err == nil {
		err = log.Start(n.at, Policy{Fsync: fsync}, func() {})
	}
	if err == nil && !found {
		err = n.beginRewrite()()
	}
	if err != nil {
		_ = log.Close()
		return nil, err
	}
	return n, nil
}

func mustBoot(disk vfs.FS, fsync Fsync) *node {
	GinkgoHelper()
	n, err := boot(disk, fsync)
	Expect(err).NotTo(HaveOccurred())
	DeferCleanup(func() { _ = n.close() })
	return n
}

func (n *node) close() error {
	if n.log == nil {
		return nil
	}
	defer func() { n.log = nil }()
	return n.log.Close()
}

// write runs one command for each word, in a transaction if there are several.
func (n *node) write(words ...string) Mark {
	var encoded string
	for _, word := range words {
		encoded += command("RPUSH", "k", word)
	}
	if len(words) > 1 {
		encoded = transaction(encoded)
	}
	n.data = append(n.data, words...)
	n.at.Offset += int64(len(encoded))
	return n.log.Append([]byte(encoded), n.at)
}

func (n *node) beginRewrite() (finish func() error) {
	snapshot := fmt.Sprintf("REDIS %s\n", strings.Join(n.data, " "))
	rewrite := n.log.BeginRewrite()
	return func() error {
		return rewrite.Run(func(w io.Writer) error {
			_, err := io.WriteString(w, snapshot)
			return err
		})
	}
}

func put(disk vfs.FS, path, contents string) {
	GinkgoHelper()
	Expect(vfs.WriteFile(disk, path, []byte(contents), fileMode)).To(Succeed())
}

func contents(disk vfs.FS, path string) string {
	GinkgoHelper()
	b, err := vfs.ReadFile(disk, path)
	Expect(err).NotTo(HaveOccurred())
	return string(b)
}
