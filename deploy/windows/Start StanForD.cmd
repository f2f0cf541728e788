@echo off
title StanForD
if not exist "%~dp0python\python.exe" (
    echo Unpack the zip first: right-click it and choose Extract All. Then start this file again.
    pause
    exit /b 1
)
echo Starting. The first time can take a few minutes.
"%~dp0python\python.exe" -m stanford_api cab open
if errorlevel 1 (
    pause
    exit /b 1
)
