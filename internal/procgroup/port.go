package procgroup

import (
	"errors"
	"fmt"
	"net"
	"strconv"
	"syscall"

	"picket/internal/freeport"
)

// ErrPortTaken reports that something else listens on a port that was asked for.
var ErrPortTaken = errors.New("is already in use")

// Port is a claim on a TCP port of 127.0.0.1, which no other group on this machine will pick.
type Port struct {
	Number  int
	Release func()
}

// ClaimPort claims the given port, or any free one if number is zero.
func ClaimPort(number int) (Port, error) {
	if number == 0 {
		number, release, err := freeport.Reserve()
		return Port{number, release}, err
	}
	release, err := freeport.Claim(number)
	if errors.Is(err, syscall.EADDRINUSE) {
		err = fmt.Errorf("port %d %w", number, ErrPortTaken)
	}
	return Port{number, release}, err
}

// Addr returns host:port.
func (p Port) Addr() string { return net.JoinHostPort(loopback, strconv.Itoa(p.Number)) }
