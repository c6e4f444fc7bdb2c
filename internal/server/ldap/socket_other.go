//go:build !linux && !darwin && !freebsd

package ldap

import "errors"

func peerCredentials(int) (unixUser, error) { return unixUser{}, errors.ErrUnsupported }
