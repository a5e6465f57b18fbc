// Package system has the tests and benchmarks that run the built binary: alone,
// in clusters, and under faults.
package system
