// Package loopback gives tests addresses for their servers.
//
// No two tests get the same one, also across processes, so a server can stop and come back.
package loopback

import (
	"fmt"
	"net"
	"os"
	"runtime"
	"sync/atomic"
	"testing"
)

var ports atomic.Int32

// FreeAddress returns an address that stays free while its server is down. Its port
// is below those that the kernel hands out, and on Linux its host is this process's own.
func FreeAddress(t testing.TB) string {
	t.Helper()
	host, pid := "127.0.0.1", os.Getpid()
	if runtime.GOOS == "linux" {
		host = fmt.Sprintf("127.%d.%d.%d", 1+pid>>16&63, pid>>8&255, pid&255)
	}
	for range 1000 {
		address := net.JoinHostPort(host, fmt.Sprint(10000+(pid*101+int(ports.Add(1)))%20000))
		// Not by listening: a process that another test is starting would hold a copy of
		// the socket for a moment, and the server could not bind.
		conn, err := net.Dial("tcp", address)
		if err != nil {
			return address
		}
		_ = conn.Close() // Somebody listens there, whatever this says.
	}
	t.Fatal("found no free port")
	return ""
}
