package service

import (
	"os"
	"os/user"
	"strconv"
	"strings"
	"sync"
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
	host, _ := os.Hostname() // The node adds the address.
	return ValidText(name + "@" + host)
})

// ValidText returns text as a message can carry it.
func ValidText(text string) string { return strings.ToValidUTF8(text, "\uFFFD") }
