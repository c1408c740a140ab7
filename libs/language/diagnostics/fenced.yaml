```yaml
blocks:
  a: { type: value, value: 1 }
```
