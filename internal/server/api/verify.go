package api

import (
	"bytes"
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/repnode/repnode/internal/cluster/host"
	pb "github.com/repnode/repnode/proto"
)

// maxFindings is how many differences a report names. It counts the rest.
const maxFindings = 100

// Report is the outcome of comparing a group's members.
type Report struct {
	VLSN uint64
	// Members names those that were compared.
	Members []string
	// Items counts the entries and other pieces of content.
	Items int
	// Findings holds the first problems, one line each, and Problems counts them all.
	Findings []string
	Problems int
}

func (r *Report) find(format string, args ...any) {
	if r.Problems++; len(r.Findings) < maxFindings {
		r.Findings = append(r.Findings, fmt.Sprintf(format, args...))
	}
}

// auditor reads one member's digests.
type auditor struct {
	name    string
	wire    pb.Admin_AuditClient
	pending []*pb.AuditResponse_Digest
	err     error
}

// peek returns the next digest, or nil at the end.
func (a *auditor) peek(report *Report) *pb.AuditResponse_Digest {
	for len(a.pending) == 0 && a.err == nil {
		var chunk *pb.AuditResponse
		chunk, a.err = a.wire.Recv()
		a.pending = chunk.GetDigests()
		for _, problem := range chunk.GetProblems() {
			report.find("%s: %s", a.name, problem)
		}
	}
	if len(a.pending) == 0 {
		return nil
	}
	return a.pending[0]
}

// Verify compares every member's content at one VLSN, and each member's indexes with
// its entries, and has each member check its files for damage. Writes may go on meanwhile. A member that cannot be compared is a problem.
func (c *Client) Verify(ctx context.Context) (Report, error) {
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	status, err := c.caughtUp(ctx)
	if err != nil {
		return Report{}, err
	}
	var report Report
	status.Members = slices.DeleteFunc(status.Members, (*pb.MemberStatus).GetWitness)
	auditors := c.openAudits(ctx, status, &report)
	compare(auditors, &report)
	for _, a := range auditors {
		if !errors.Is(a.err, io.EOF) && a.err != nil {
			report.find("%s could not be compared: %v", a.name, cmp.Or(fromStatus(a.err), a.err))
		}
	}
	return report, nil
}

// caughtUp waits, within the timeout, for the members that answer to apply what is durable now.
func (c *Client) caughtUp(ctx context.Context) (*pb.GroupStatus, error) {
	var durable uint64
	for first, giveUp := true, time.Now().Add(c.timeout); ; first = false {
		status, err := c.Status(ctx)
		if err != nil {
			return nil, err
		}
		if first {
			durable = host.Durable(status)
		}
		behind := slices.ContainsFunc(status.GetMembers(), func(m *pb.MemberStatus) bool { return m.GetReachable() && m.GetAppliedVlsn() < durable })
		if !behind || time.Now().After(giveUp) || !host.Pause(ctx) {
			return status, nil
		}
	}
}

// openAudits holds all members still for one round trip, and has them look at the
// highest VLSN that any has applied.
func (c *Client) openAudits(ctx context.Context, status *pb.GroupStatus, report *Report) (open []*auditor) {
	auditors := make([]auditor, len(status.GetMembers()))
	applied := make([]uint64, len(auditors))
	// A member holds still only briefly, so none is asked before all are connected.
	var opening sync.WaitGroup
	connecting, cancel := context.WithTimeout(ctx, c.timeout)
	defer cancel()
	for _, member := range status.GetMembers() {
		if member.GetReachable() {
			opening.Go(func() { c.pool.Settle(connecting, member.GetAddress()) })
		}
	}
	opening.Wait()
	for i, member := range status.GetMembers() {
		a := &auditors[i]
		if a.name = member.GetName(); !member.GetReachable() {
			a.err = errors.New(member.GetError())
			continue
		}
		opening.Go(func() { applied[i], a.err = c.openAudit(ctx, a, member.GetAddress()) })
	}
	opening.Wait()
	report.VLSN = slices.Max(applied)
	for i := range auditors {
		if a := &auditors[i]; a.err == nil {
			// If this fails, the next Recv says why.
			_ = a.wire.Send(&pb.AuditRequest{Vlsn: report.VLSN})
		}
	}
	for i := range auditors {
		a := &auditors[i]
		if a.peek(report); a.err != nil {
			report.find("%s could not be compared: %v", a.name, cmp.Or(fromStatus(a.err), a.err))
			continue
		}
		open, report.Members = append(open, a), append(report.Members, a.name)
	}
	return open
}

func (c *Client) openAudit(ctx context.Context, a *auditor, address string) (uint64, error) {
	conn, err := c.pool.Conn(address)
	if err != nil {
		return 0, err
	}
	if a.wire, err = pb.NewAdminClient(conn).Audit(ctx); err != nil {
		return 0, c.pool.Explain(address, err)
	}
	first, err := a.wire.Recv()
	return first.GetAppliedVlsn(), err
}

// compare merges the members' digests, which come in the order of their keys.
func compare(auditors []*auditor, report *Report) {
	for {
		var lowest *pb.AuditResponse_Digest
		for _, a := range auditors {
			d := a.peek(report)
			if d == nil && !errors.Is(a.err, io.EOF) {
				return
			}
			if d != nil && (lowest == nil || bytes.Compare(d.GetKey(), lowest.GetKey()) < 0) {
				lowest = d
			}
		}
		if lowest == nil {
			return
		}
		report.Items++
		var sums []string
		holders := map[string][]string{}
		for _, a := range auditors {
			sum := ""
			if d := a.peek(report); d != nil && bytes.Equal(d.GetKey(), lowest.GetKey()) {
				sum, a.pending = string(d.GetSum()), a.pending[1:]
			}
			if holders[sum] = append(holders[sum], a.name); len(holders[sum]) == 1 {
				sums = append(sums, sum)
			}
		}
		if len(sums) > 1 {
			report.find("%s differs: %s", lowest.GetName(), strings.Join(each(sums, func(sum string) string {
				if sum == "" {
					return "missing on " + strings.Join(holders[sum], ", ")
				}
				return fmt.Sprintf("%.4x on %s", sum, strings.Join(holders[sum], ", "))
			}), "; "))
		}
	}
}
