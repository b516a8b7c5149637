package aof_test

import (
	"bufio"
	"fmt"
	"log"
	"os"
	"path/filepath"

	"picket/aof"
)

// Check reads a log without changing it, and hands over each command.
func ExampleCheck() {
	dir, err := os.MkdirTemp("", "picket")
	if err != nil {
		log.Panic(err)
	}
	defer os.RemoveAll(dir)
	path := filepath.Join(dir, "appendonly.aof")
	if err := os.WriteFile(path, []byte("*3\r\n$3\r\nSET\r\n$1\r\nk\r\n$1\r\nv\r\n"), 0o600); err != nil {
		log.Panic(err)
	}

	summary, err := aof.Check(aof.OS, path, aof.Replay{
		Snapshot: func(*bufio.Reader) error { return nil }, // this log has none; package rdb reads one
		Command: func(db int, args [][]byte) error {
			fmt.Printf("%d %s\n", db, args)
			return nil
		},
	})
	fmt.Println(summary.Commands, err)
	// Output:
	// 0 [SET k v]
	// 1 <nil>
}
