package main

import (
	"context"
	"crypto/sha1"
	"encoding/base64"
	"errors"
	"fmt"
	"math/rand/v2"

	"github.com/repnode/repnode/bench/internal/report"
	"github.com/repnode/repnode/directory"
	"github.com/repnode/repnode/internal/server/api"
	"github.com/repnode/repnode/internal/server/benchmark"
)

const policyDN = "cn=policy," + suffix

// policy has every rule that a good login has to look at.
var policy = directory.Add(policyDN, directory.Attr("objectClass", "device", "pwdPolicy"), directory.Attr("pwdAttribute", "userPassword"),
	directory.Attr("pwdLockout", "TRUE"), directory.Attr("pwdMaxFailure", "5"), directory.Attr("pwdLockoutDuration", "900"),
	directory.Attr("pwdMaxAge", "31536000"), directory.Attr("pwdExpireWarning", "604800"), directory.Attr("pwdMustChange", "TRUE"))

// account is person n, whose password is their uid.
func account(n uint32) directory.Change {
	add, salt := benchmark.Person(people, n), benchmark.Filler(n, 4)
	sum := sha1.Sum(append([]byte(benchmark.UID(n)), salt...))
	add.Attributes = append(add.Attributes, directory.Attr("userPassword", "{SSHA}"+base64.StdEncoding.EncodeToString(append(sum[:], salt...))))
	return add
}

// logins times binds as random people, and checks that they have written nothing.
func logins(accounts, connections int, withPolicy bool) side {
	return func(ctx context.Context, t trial) (report.Sample, error) {
		g, err := groupOfAccounts(ctx, t, accounts, withPolicy)
		if err != nil {
			return report.Sample{}, err
		}
		conns, err := t.dialMany(ctx, g, connections)
		if err != nil {
			return report.Sample{}, err
		}
		before, err := g.status(ctx, 0)
		if err != nil {
			return report.Sample{}, err
		}
		sample, err := t.drive(ctx, g, connections, func(worker int) error {
			n := rand.Uint32N(uint32(accounts))
			return conns[worker].Bind(benchmark.DN(people, n), benchmark.UID(n))
		})
		after, failure := g.status(ctx, 0)
		if written := after.GetLastVlsn() - before.GetLastVlsn(); err == nil && failure == nil && written > 0 {
			err = fmt.Errorf("the logins have written %d records", written)
		}
		return sample, errors.Join(err, failure)
	}
}

func groupOfAccounts(ctx context.Context, t trial, accounts int, withPolicy bool) (*repnodeGroup, error) {
	g, err := startRepnode(ctx, t, groupSize, 0)
	if err == nil && withPolicy {
		err = errors.Join(g.apply(ctx, policy), g.master.Configure(ctx, &api.ConfigChange{PasswordPolicy: new(policyDN)}))
	}
	const perTransaction = 500
	for first := 0; first < accounts && err == nil; first += perTransaction {
		var adds []directory.Change
		for n := first; n < min(first+perTransaction, accounts); n++ {
			adds = append(adds, account(uint32(n)))
		}
		err = g.apply(ctx, adds...)
	}
	if err == nil {
		err = errors.Join(g.converge(ctx), g.processes.Settle(ctx))
	}
	return g, err
}
