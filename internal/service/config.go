package service

import (
	"fmt"

	pb "github.com/repnode/repnode/proto"
)

// DescribeConfig returns a line for each part of a change of settings, without secrets.
func DescribeConfig(c *pb.ConfigChange) (lines []string) {
	if c == nil {
		return nil
	}
	each := func(what string, items []string) {
		for _, item := range items {
			lines = append(lines, what+" "+item)
		}
	}
	each("remove attribute type", c.GetRemoveSchema().GetAttributeTypes())
	each("remove object class", c.GetRemoveSchema().GetObjectClasses())
	each("add attribute type", c.GetAddSchema().GetAttributeTypes())
	each("add object class", c.GetAddSchema().GetObjectClasses())
	each("index remove", c.GetRemoveIndexes())
	for _, index := range c.GetAddIndexes() {
		lines = append(lines, fmt.Sprintf("index add %s (substrings: %t)", index.GetAttribute(), index.GetSubstrings()))
	}
	if c.Sid != nil {
		lines = append(lines, fmt.Sprintf("set sid %d", c.GetSid()))
	}
	if c.HashCleartext != nil {
		lines = append(lines, fmt.Sprintf("set hash-cleartext %t", c.GetHashCleartext()))
	}
	if c.Access != nil {
		lines = append(lines, fmt.Sprintf("access load %q", c.GetAccess()))
	}
	if c.AdminPassword != nil {
		lines = append(lines, "passwd of the administrator")
	}
	return append(lines, describeLinks(c)...)
}
