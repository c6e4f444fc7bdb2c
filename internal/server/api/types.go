package api

import pb "github.com/repnode/repnode/proto"

// The messages that a Client takes and returns.
type (
	// ConfigChange edits a group's settings.
	ConfigChange = pb.ConfigChange
	// IndexDefinition asks for an index.
	IndexDefinition = pb.IndexDefinition
	// AttributeNames lists attribute types.
	AttributeNames = pb.AttributeNames
	// UniqueRule says which values no two entries may share.
	UniqueRule = pb.UniqueRule
	// LinkDefinition describes a link to add.
	LinkDefinition = pb.LinkDefinition
	// LinkMode is how a link fetches changes.
	LinkMode = pb.LinkDefinition_Mode
	// VerifyLinkResponse is the progress of comparing a link's entries.
	VerifyLinkResponse = pb.VerifyLinkResponse
	// Settings is a group's configuration.
	Settings = pb.Settings
	// HistoryResponse is a part of the history.
	HistoryResponse = pb.HistoryResponse
	// HistoryStart says where the history begins.
	HistoryStart = pb.HistoryStart
	// Revision is one change in the history.
	Revision = pb.Revision
	// Clash is a part of an undo that cannot be made.
	Clash = pb.Clash
	// Layout says where people, groups and applications are kept.
	Layout = pb.Layout
	// GroupStatus is a group's state.
	GroupStatus = pb.GroupStatus
	// MemberStatus is one member's state.
	MemberStatus = pb.MemberStatus
	// LinkStatus is one link's state.
	LinkStatus = pb.LinkStatus
)

// LinkPoll is the LinkMode for a server that has no sync protocol.
const LinkPoll = pb.LinkDefinition_MODE_POLL
