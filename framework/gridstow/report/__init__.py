"""What people read: the verdict, the charts, the report and a sweep's comparison page."""
