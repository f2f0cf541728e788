@"%~dp0python\python.exe" -m stanford_api %*
