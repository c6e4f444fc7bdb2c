// Package containers holds the tests of the image and of the manifests in packaging/.
//
// They need no container engine. They unpack the image, and run it as the manifests
// say, in namespaces of their own. It is a module by itself, which keeps the Kubernetes
// types out of the programs that import repnode.
package containers
