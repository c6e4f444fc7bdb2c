package service

import (
	"errors"
	"fmt"
	"strings"

	"github.com/repnode/repnode/internal/cluster/host"
	pb "github.com/repnode/repnode/proto"
)

// describe adds the directory to this member's status.
func (s *Service) describe(status *pb.GroupStatus, self *pb.MemberStatus) {
	master := self.GetState() == host.StateMaster
	if view, err := s.store().View(); err == nil {
		status.Suffix, status.Sid = view.Settings().Suffix, uint32(view.Settings().SID)
		for _, csn := range view.ContextCSN() {
			status.ContextCsn = append(status.ContextCsn, csn.String())
		}
		status.Links, self.WantedIndexes = s.linkStatus(view, master), s.stillWanted(view)
		if master && view.LacksPolicy() {
			self.Warnings = append(self.Warnings, "the default password policy's entry is gone, so its rules do not hold: see `repnode set password-policy`")
		}
		view.Close()
	}
	if s.Initializing.Load() {
		self.Problems = append(self.Problems, self.GetName()+" is initializing the directory, and needs no help")
	}
	if s.Listeners != nil {
		self.Listeners = s.Listeners()
	}
}

// unready returns why the directory is not ready although the member is, or nil.
func (s *Service) unready() error {
	if s.Initializing.Load() {
		return errors.New("initializing the directory")
	} else if undetermined := s.Undetermined(); len(undetermined) > 0 {
		return fmt.Errorf("the context at %s is undetermined: its link has not finished a first refresh", strings.Join(undetermined, " and "))
	}
	return nil
}

// Problems says what keeps a group and its links from being well, given what was durable a moment ago.
func Problems(status *pb.GroupStatus, durable uint64) []string {
	return append(host.Problems(status, durable), linkProblems(status)...)
}

// Goal is what a group that is waited for must have applied: all that was durable when
// the wait began. Under steady writes, the latest is never applied everywhere.
type Goal struct {
	durable uint64
	fixed   bool
}

// Problems says what keeps the group from being well, given the goal.
func (g *Goal) Problems(status *pb.GroupStatus) []string {
	if !g.fixed {
		g.durable, g.fixed = host.Durable(status), host.Settled(status)
	}
	return Problems(status, g.durable)
}
