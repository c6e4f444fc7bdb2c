package service

import (
	"os"
	"os/user"
	"strconv"
	"sync"

	"github.com/repnode/repnode/internal/cluster/host"
)

// OwnOrigin returns the user and the host that run this program, for the history.
var OwnOrigin = sync.OnceValue(func() string {
	name := "uid " + strconv.Itoa(os.Getuid())
	if u, err := user.Current(); err == nil {
		name = u.Username
	}
	if behind := os.Getenv("SUDO_USER"); behind != "" && behind != name {
		name = behind + " as " + name
	}
	machine, _ := os.Hostname() // The node adds the address.
	return host.ValidText(name + "@" + machine)
})
