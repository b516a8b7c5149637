package replication

import (
	"bufio"
	"bytes"
	"errors"
	"fmt"
	"io"
	"strconv"
	"strings"

	"picket/internal/resp"
)

// Request is what a replica tells its primary.
type Request struct {
	User, Password string
	// ListeningPort and, unless empty, Address are where the replica can be reached.
	ListeningPort int
	Address       string
	// Version, unless empty, is the latest Valkey whose snapshots the replica reads. A Valkey primary chooses their format by it.
	Version string
	// Options are further arguments for one REPLCONF, which a primary may not know.
	Options []string
	// ID and Offset are where the replica's data is. An empty ID asks for a snapshot.
	ID     string
	Offset Offset
	// Failover asks the other node to become the primary first.
	Failover bool
	// Vet, if set, is shown the reply to Options before PSYNC is sent, and ends the handshake by returning an error.
	Vet func(reply string, refused bool) error
}

// Answer is how the primary will bring a replica up to date.
type Answer struct {
	// Full means that a snapshot at Offset follows. Otherwise the stream goes on from the replica's offset.
	Full   bool
	ID     string
	Offset Offset
}

// Handshake is a replica's side of a new link, through the reply to PSYNC.
func Handshake(in *bufio.Reader, out io.Writer, req Request) (Answer, error) {
	if err := introduce(in, out, req); err != nil {
		return Answer{}, err
	}
	psync := []string{"PSYNC", "?", "-1"}
	if req.ID != "" {
		psync = []string{"PSYNC", req.ID, strconv.FormatInt(req.Offset+1, 10)}
	}
	if req.Failover {
		psync = append(psync, "FAILOVER")
	}
	if _, err := out.Write(resp.AppendCommand(nil, psync...)); err != nil {
		return Answer{}, err
	}
	line, err := readLine(in)
	if err != nil {
		return Answer{}, err
	}
	words := strings.Fields(line)
	switch {
	case line == "+CONTINUE" && req.ID != "":
		return Answer{ID: req.ID, Offset: req.Offset}, nil
	case len(words) == 2 && words[0] == "+CONTINUE" && len(words[1]) == IDLength && req.ID != "":
		return Answer{ID: words[1], Offset: req.Offset}, nil
	case len(words) == 3 && words[0] == "+FULLRESYNC" && len(words[1]) == IDLength:
		if offset, ok := resp.ParseInt([]byte(words[2])); ok && offset >= 0 {
			return Answer{Full: true, ID: words[1], Offset: offset}, nil
		}
	}
	return Answer{}, fmt.Errorf("the primary answered PSYNC with %.200q", line)
}

// introduce sends all that comes before PSYNC in one write, and checks the replies.
func introduce(in *bufio.Reader, out io.Writer, req Request) error {
	commands := login(req.User, req.Password)
	commands = append(commands, []string{"PING"}, []string{"REPLCONF", "listening-port", strconv.Itoa(req.ListeningPort)})
	if req.Address != "" {
		commands = append(commands, []string{"REPLCONF", "ip-address", req.Address})
	}
	commands = append(commands, []string{"REPLCONF", "capa", "eof", "capa", "psync2"})
	if req.Version != "" {
		commands = append(commands, []string{"REPLCONF", "version", req.Version})
	}
	if len(req.Options) > 0 {
		commands = append(commands, append([]string{"REPLCONF"}, req.Options...))
	}
	if err := send(out, commands); err != nil {
		return err
	}
	var line string
	for _, args := range commands {
		var err error
		if line, err = readLine(in); err != nil {
			return err
		}
		// A primary may refuse any REPLCONF, and its ACL need not allow PING.
		if line[0] == '-' && args[0] != "REPLCONF" && !strings.HasPrefix(line, "-NOPERM") {
			line, _, _ = strings.Cut(line, ", with args beginning with") // those of AUTH are the password
			return fmt.Errorf("the primary answered %s with %.200q", args[0], line)
		}
	}
	if len(req.Options) > 0 && req.Vet != nil {
		return req.Vet(line[1:], line[0] == '-')
	}
	return nil
}

// login returns the commands that authenticate, if any.
func login(user, password string) [][]string {
	switch {
	case password == "":
		return nil
	case user == "":
		return [][]string{{"AUTH", password}}
	}
	return [][]string{{"AUTH", user, password}}
}

func send(out io.Writer, commands [][]string) error {
	var wire []byte
	for _, args := range commands {
		wire = resp.AppendCommand(wire, args...)
	}
	_, err := out.Write(wire)
	return err
}

// AskHistory reads a node's history from its INFO, on a connection that is not a replication link.
func AskHistory(in *bufio.Reader, out io.Writer, user, password string) (h History, err error) {
	commands := append(login(user, password), []string{"INFO", "replication"})
	if err := send(out, commands); err != nil {
		return h, err
	}
	var reply resp.Value
	for _, args := range commands {
		if reply, err = resp.ReadValue(in); err != nil {
			return h, err
		}
		if reply.Kind == resp.Error {
			code, _, _ := strings.Cut(reply.Text, " ") // the rest may quote the password
			return h, fmt.Errorf("the primary answered %s with %.20q", args[0], code)
		}
	}
	fields := map[string]string{}
	for line := range strings.Lines(reply.Text) {
		name, value, _ := strings.Cut(strings.TrimSpace(line), ":")
		fields[name] = value
	}
	h.ID = fields["master_replid"]
	if next, ok := resp.ParseInt([]byte(fields["second_repl_offset"])); ok && next > 0 {
		h.PreviousID, h.ForkedAt = fields["master_replid2"], next-1
	}
	return h, nil
}

// readLine skips the bare newlines that keep a link alive while the primary prepares a snapshot.
func readLine(in *bufio.Reader) (string, error) {
	for {
		line, err := in.ReadSlice('\n')
		if err != nil {
			return "", fmt.Errorf("reading from the primary: %w", err)
		}
		if line = bytes.TrimRight(line, "\r\n"); len(line) > 0 {
			return string(line), nil
		}
	}
}

// ReceiveSnapshot reads the snapshot that follows a full Answer, in either framing.
// load must read one RDB and nothing after it. Only a nil error means that the snapshot was whole.
func ReceiveSnapshot(in *bufio.Reader, load func(*bufio.Reader) error) error {
	line, err := readLine(in)
	if err != nil {
		return err
	}
	if mark, ok := strings.CutPrefix(line, "$EOF:"); ok && len(mark) == IDLength {
		if err := load(in); err != nil {
			return err
		}
		var end [IDLength]byte
		if _, err := io.ReadFull(in, end[:]); err != nil {
			return fmt.Errorf("reading the snapshot's end mark: %w", err)
		}
		if string(end[:]) != mark {
			return errors.New("the snapshot does not end with its mark")
		}
		return nil
	}
	size, ok := resp.ParseInt([]byte(line[1:]))
	if line[0] != '$' || !ok || size < 0 {
		return fmt.Errorf("the primary sent %.200q in place of a snapshot", line)
	}
	limited := &io.LimitedReader{R: in, N: size}
	body := bufio.NewReaderSize(limited, in.Size())
	if err := load(body); err != nil {
		return err
	}
	if extra := limited.N + int64(body.Buffered()); extra > 0 {
		return fmt.Errorf("the snapshot ends %d bytes before its declared size", extra)
	}
	return nil
}
