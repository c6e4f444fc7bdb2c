//go:build !linux

package ldap

import "net"

func direct(socket net.Conn) net.Conn { return socket }
