// Package check is the wing of rigs that only tests and soaks use: the simulator, the soak,
// planted bugs, power cuts, test servers, and the rules for imports and promises.
//
// It may import every other wing, and env. Nothing that ships may import it.
// Start at sim for the engine's promises, and at grouptest to write a test with real nodes.
package check
