"""Unit commitment: relax it, choose it by mixed-integer programming, then fix it."""
